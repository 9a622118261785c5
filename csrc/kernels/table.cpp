#include <string>

#include "api.hpp"
#include "filtrum/linalg/matrix.hpp"
#include "kalman/entries.hpp"

const filtrum::kernels::Table* filtrum_kernels() {
  namespace kalman = filtrum::kernels::kalman;
#ifdef EIGEN_VERSION_STRING
  static const std::string eigen = EIGEN_VERSION_STRING;
#else
  static const std::string eigen =
      "3." + std::to_string(EIGEN_MAJOR_VERSION) + "." + std::to_string(EIGEN_MINOR_VERSION);
#endif
  static const filtrum::kernels::Table table{
      filtrum::detail::kPackWidth,
      eigen.c_str(),
      {kalman::have_same_gaps, kalman::run, kalman::simulate, kalman::recurse, kalman::discretise,
       kalman::make_live},
      {filtrum::kernels::riccati::solve},
  };
  return &table;
}
