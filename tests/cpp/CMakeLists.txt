# Tests of the C++ interface. This is a project like any user's, built against an installed package.
cmake_minimum_required(VERSION 3.21...4.1)
project(filtrum_tests LANGUAGES CXX)

if(EIGEN_FOLDER)
  add_library(Eigen3::Eigen INTERFACE IMPORTED)
  target_include_directories(Eigen3::Eigen INTERFACE "${EIGEN_FOLDER}")
endif()
find_package(filtrum 0.1 CONFIG REQUIRED)

add_executable(filtrum_tests main.cpp gaussian.cpp spaces.cpp systems.cpp)
target_link_libraries(filtrum_tests PRIVATE filtrum::filtrum)
# Our own headers must give no warning either.
set_target_properties(filtrum::filtrum PROPERTIES SYSTEM OFF)
target_compile_options(filtrum_tests PRIVATE
  -fno-exceptions -fno-rtti -Wall -Wextra -Wshadow -Wconversion -Werror -Wno-psabi)
target_link_options(filtrum_tests PRIVATE LINKER:--wrap=malloc,--wrap=calloc,--wrap=realloc)
