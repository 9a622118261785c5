# One shared object per instruction set, exporting a single symbol (see csrc/kernels/table.hpp).
include(CheckCXXCompilerFlag)

# Two translation units parse Eigen, and compile each shared template, few times. By topic, there is
# one for each folder, which takes twice as long in all but rebuilds little after a change.
option(FILTRUM_BY_TOPIC "Compile each folder of the kernels by itself" OFF)
file(GLOB_RECURSE kernel_sources CONFIGURE_DEPENDS csrc/kernels/*.cpp)
foreach(source IN LISTS kernel_sources)
  cmake_path(GET source PARENT_PATH folder)
  cmake_path(RELATIVE_PATH folder BASE_DIRECTORY ${PROJECT_SOURCE_DIR}/csrc OUTPUT_VARIABLE topic)
  if(FILTRUM_BY_TOPIC)
    string(MAKE_C_IDENTIFIER ${topic} unit)
  elseif(topic MATCHES "^kernels/(fit|gaussian|network|program)")
    set(unit stepper)
  else()
    set(unit others)
  endif()
  set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${unit})
endforeach()

set(flags_baseline "")
set(flags_avx2 -mavx2 -mfma)
set(flags_avx512 -mavx512f -mavx512dq -mavx512vl -mfma)

# Complex products need not turn NaN back into infinity: either is reported as a failure.
check_cxx_compiler_flag(-fcx-fortran-rules has_fortran_rules)

# The loops that matter are vectorised by hand (linalg/chunk.hpp) and need only unrolling. The rest
# of -O3 makes them no faster and the build much slower.
set(optimisation
  $<$<CONFIG:Release>:-O2> -fno-tree-vectorize -fno-tree-slp-vectorize
  $<$<CXX_COMPILER_ID:GNU>:-fpeel-loops>
)

function(filtrum_add_kernels instruction_set)
  set(target _kernels_${instruction_set})
  add_library(${target} MODULE ${kernel_sources})
  target_include_directories(${target} PRIVATE csrc/kernels)
  target_link_libraries(${target} PRIVATE filtrum Threads::Threads)
  target_compile_options(${target} PRIVATE
    ${flags_${instruction_set}}
    ${optimisation}
    -ffp-contract=fast
    -fno-math-errno
    $<$<BOOL:${has_fortran_rules}>:-fcx-fortran-rules>
  )
  if(APPLE)
    target_link_options(${target} PRIVATE "LINKER:-exported_symbol,_filtrum_kernels")
  else()
    target_link_options(${target} PRIVATE
      "LINKER:--version-script=${PROJECT_SOURCE_DIR}/csrc/kernels/exports.map")
  endif()
  set_target_properties(${target} PROPERTIES
    PREFIX "" SUFFIX ".so" UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
  install(TARGETS ${target} LIBRARY DESTINATION .)
endfunction()
