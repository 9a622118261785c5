#include "engine/api.hpp"

#include <map>
#include <optional>
#include <string_view>

#include "engine/workers.hpp"
#include "filtrum/linalg/covariance_check.hpp"

namespace filtrum::kernels::engine {
namespace {

std::map<std::string_view, Declare>& methods() {
  static std::map<std::string_view, Declare> by_name;
  return by_name;
}

template <class E>
detail::Flaw check(double* matrix, Index size, double rounding, bool may_be_infinite) {
  // A small matrix takes less time to check than its room does to allocate.
  constexpr Index kLargestKept = 64;
  thread_local std::optional<detail::CovarianceCheck<E>> kept;
  if (!kept || kept->inverse_pivot.size() != size) kept.emplace(size, false);
  auto& checker = *kept;
  checker(reinterpret_cast<E*>(matrix),
          {rounding, rounding * static_cast<double>(size), may_be_infinite});
  const detail::Flaw flaw = checker.flaw;
  if (size > kLargestKept) kept.reset();
  return flaw;
}

}  // namespace

constexpr Api kApi{
    [](const char* name, Declare declare) { methods()[name] = declare; },
    [](const char* name, const Problem& problem, const Settings& settings) {
      return methods().at(name)(problem, settings);
    },
    [](Method& method, int threads, Monitor monitor) {
      return with_team(threads, monitor,
                       [&](Team& team) { method.is_shared = method.shares(team); });
    },
    [](Method& method, int threads, Monitor monitor) {
      return with_team(threads, monitor, [&](Team& team) { method.run(team); });
    },
    [](double* matrix, Index size, bool is_complex, double rounding, bool may_be_infinite) {
      return (is_complex ? check<detail::Complex> : check<double>)(matrix, size, rounding,
                                                                   may_be_infinite);
    },
};

}  // namespace filtrum::kernels::engine
