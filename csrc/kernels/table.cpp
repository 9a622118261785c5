#include <string>

#include "filtrum/linalg/matrix.hpp"
#include "program/machine.hpp"
#include "table.hpp"

const filtrum::kernels::Table* filtrum_kernels() {
  using namespace filtrum::kernels;
#ifdef EIGEN_VERSION_STRING
  static const std::string eigen = EIGEN_VERSION_STRING;
#else
  static const std::string eigen =
      "3." + std::to_string(EIGEN_MAJOR_VERSION) + "." + std::to_string(EIGEN_MINOR_VERSION);
#endif
  static const Table table{
      filtrum::detail::kPackWidth,
      eigen.c_str(),
      engine::kApi,
      fit::kApi,
      {fringes::scan, fringes::track},
      network::kApi,
      pearson::kApi,
      {program::evaluate},
      {riccati::solve},
      robot::kApi,
  };
  return &table;
}
