# The Python extension and its kernel libraries.
option(FILTRUM_WERROR "Treat compiler warnings as errors" OFF)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$")
  set(default_instruction_sets baseline avx2 avx512)
else()
  set(default_instruction_sets baseline)
endif()
set(FILTRUM_INSTRUCTION_SETS "${default_instruction_sets}" CACHE STRING "Kernel libraries to build")

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)
include(cmake/eigen.cmake)

add_compile_options(-Wall -Wextra -Wshadow -Wconversion $<$<BOOL:${FILTRUM_WERROR}>:-Werror>)

include(cmake/kernels.cmake)
foreach(instruction_set IN LISTS FILTRUM_INSTRUCTION_SETS)
  filtrum_add_kernels(${instruction_set})
endforeach()

pybind11_add_module(_core MODULE NO_EXTRAS
  csrc/bindings/fit.cpp
  csrc/bindings/fringes.cpp
  csrc/bindings/kalman.cpp
  csrc/bindings/kalman_live.cpp
  csrc/bindings/kernels.cpp
  csrc/bindings/loan.cpp
  csrc/bindings/module.cpp
  csrc/bindings/network.cpp
  csrc/bindings/network_live.cpp
  csrc/bindings/pearson.cpp
  csrc/bindings/program.cpp
  csrc/bindings/riccati.cpp
  csrc/bindings/robot.cpp
)
target_include_directories(_core PRIVATE csrc/kernels csrc/include)
target_compile_definitions(_core PRIVATE
  FILTRUM_VERSION="${full_version}"
  FILTRUM_COMPILER="${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}"
)
target_compile_options(_core PRIVATE $<$<CONFIG:Release>:-O2>)
target_link_libraries(_core PRIVATE ${CMAKE_DL_LIBS})
set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
install(TARGETS _core LIBRARY DESTINATION .)

# Never built: it shows clang-tidy the public headers, which nothing above includes.
add_library(public_headers OBJECT EXCLUDE_FROM_ALL cmake/public_headers.cpp)
target_link_libraries(public_headers PRIVATE filtrum)
