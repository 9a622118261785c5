cmake_minimum_required(VERSION 3.21...4.1)
file(STRINGS pyproject.toml version_line REGEX "^version = ")
string(REGEX MATCH "([0-9]+\\.[0-9]+\\.[0-9]+)[^\"]*" full_version "${version_line}")
project(filtrum VERSION ${CMAKE_MATCH_1} LANGUAGES CXX)

option(FILTRUM_PYTHON "Build the Python extension too" OFF)

# The headers. Eigen is found by whatever uses them, so installing them needs nothing.
add_library(filtrum INTERFACE)
add_library(filtrum::filtrum ALIAS filtrum)
target_compile_features(filtrum INTERFACE cxx_std_17)
target_include_directories(filtrum INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/csrc/include>)
target_link_libraries(filtrum INTERFACE Eigen3::Eigen)

if(FILTRUM_PYTHON)
  include(cmake/python.cmake)
endif()

include(CMakePackageConfigHelpers)
set(package share/cmake/filtrum)
write_basic_package_version_file(filtrumConfigVersion.cmake
  COMPATIBILITY AnyNewerVersion ARCH_INDEPENDENT)
install(DIRECTORY csrc/include/filtrum DESTINATION include)
install(TARGETS filtrum EXPORT filtrumTargets INCLUDES DESTINATION include)
install(EXPORT filtrumTargets NAMESPACE filtrum:: DESTINATION ${package})
install(FILES cmake/filtrumConfig.cmake ${PROJECT_BINARY_DIR}/filtrumConfigVersion.cmake
  DESTINATION ${package})
