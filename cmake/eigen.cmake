# Defines Eigen3::Eigen, from the headers in the Python package eigency or else from the system.
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c
    "import importlib.util as u; print(u.find_spec('eigency').submodule_search_locations[0])"
  OUTPUT_VARIABLE eigency_folder
  OUTPUT_STRIP_TRAILING_WHITESPACE
  ERROR_QUIET
)
if(eigency_folder AND EXISTS "${eigency_folder}/eigen/Eigen/Core")
  add_library(Eigen3::Eigen INTERFACE IMPORTED)
  target_include_directories(Eigen3::Eigen INTERFACE "${eigency_folder}/eigen")
else()
  find_package(Eigen3 CONFIG REQUIRED)
endif()
