# One shared object per instruction set, exporting a single symbol (see csrc/kernels/api.hpp).
include(CheckCXXCompilerFlag)

set(linear_sources
  csrc/kernels/fringes/scan.cpp
  csrc/kernels/fringes/track.cpp
  csrc/kernels/kalman/discretise.cpp
  csrc/kernels/kalman/live.cpp
  csrc/kernels/kalman/model_reader.cpp
  csrc/kernels/kalman/passes.cpp
  csrc/kernels/kalman/plan.cpp
  csrc/kernels/kalman/recursion.cpp
  csrc/kernels/kalman/run.cpp
  csrc/kernels/kalman/runner.cpp
  csrc/kernels/kalman/simulate.cpp
  csrc/kernels/kalman/sqrt_smoother.cpp
  csrc/kernels/network/consensus.cpp
  csrc/kernels/network/rounds.cpp
  csrc/kernels/pearson/filter.cpp
  csrc/kernels/pearson/kernel.cpp
  csrc/kernels/pearson/process.cpp
  csrc/kernels/riccati/solve.cpp
  csrc/kernels/robot/run.cpp
  csrc/kernels/table.cpp
  csrc/kernels/transfer.cpp
  csrc/kernels/workers.cpp
)

set(nonlinear_sources
  csrc/kernels/fit/score.cpp
  csrc/kernels/network/live.cpp
  csrc/kernels/network/run.cpp
  csrc/kernels/nonlinear/equations.cpp
  csrc/kernels/nonlinear/live.cpp
  csrc/kernels/nonlinear/replay.cpp
  csrc/kernels/nonlinear/run.cpp
  csrc/kernels/nonlinear/simulate.cpp
  csrc/kernels/particle/filter.cpp
  csrc/kernels/particle/live.cpp
  csrc/kernels/particle/run.cpp
  csrc/kernels/program/interpreter.cpp
  csrc/kernels/program/machine.cpp
)
set_source_files_properties(${linear_sources} PROPERTIES UNITY_GROUP linear)
set_source_files_properties(${nonlinear_sources} PROPERTIES UNITY_GROUP nonlinear)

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
  add_library(${target} MODULE ${linear_sources} ${nonlinear_sources})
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
  # Few translation units parse Eigen, and compile each shared template, few times.
  set_target_properties(${target} PROPERTIES
    PREFIX "" SUFFIX ".so" UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
  install(TARGETS ${target} LIBRARY DESTINATION .)
endfunction()
