# The Python extension and its kernel libraries.
option(FILTRUM_WERROR "Treat compiler warnings as errors" OFF)
set(FILTRUM_INSTRUCTION_SETS all CACHE STRING
  "Kernel libraries to build: a list, all, or native for the one that this processor would choose")
set(instruction_sets ${FILTRUM_INSTRUCTION_SETS})
if(instruction_sets MATCHES "^(all|native)$")
  set(instruction_sets baseline)
  if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$")
    list(APPEND instruction_sets avx2 avx512)
  endif()
endif()
if(FILTRUM_INSTRUCTION_SETS STREQUAL "native")
  include(CheckCXXSourceRuns)
  foreach(feature IN ITEMS avx2 avx512vl)
    check_cxx_source_runs("int main() { return !__builtin_cpu_supports(\"${feature}\"); }"
      runs_${feature})
    if(NOT runs_${feature})
      string(REPLACE vl "" lacking ${feature})
      list(REMOVE_ITEM instruction_sets ${lacking})
    endif()
  endforeach()
  list(GET instruction_sets -1 instruction_sets)
endif()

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
foreach(instruction_set IN LISTS instruction_sets)
  filtrum_add_kernels(${instruction_set})
endforeach()

file(GLOB binding_sources CONFIGURE_DEPENDS csrc/bindings/*.cpp)
pybind11_add_module(_core MODULE NO_EXTRAS ${binding_sources})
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
