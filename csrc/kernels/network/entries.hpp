// `Api` documents the functions.
#pragma once

#include "filtrum/network/scheme.hpp"
#include "network/api.hpp"

namespace filtrum::kernels::network {

bool run(const kalman::Problem& problem, const Fusion& fusion, kalman::RunOptions options,
         Monitor monitor);
std::unique_ptr<Local> make_local(const kalman::Problem& problem);
std::unique_ptr<Link> make_link(const kalman::Problem& problem, const Plan& plan, Index node);

inline detail::Exchange exchange_for(const kalman::Problem& problem, const Plan& plan,
                                     bool finds_cap) {
  return {static_cast<detail::Scheme>(plan.scheme), plan.nodes,
          detail::information_size(problem.states) * (problem.is_complex ? 2 : 1), finds_cap};
}

inline detail::RowFormat format_for(const kalman::Problem& problem, const Plan& plan,
                                    const detail::Exchange& exchange) {
  return exchange.format(static_cast<detail::Protocol>(plan.protocol), problem.states,
                         problem.state_angles);
}

}  // namespace filtrum::kernels::network
