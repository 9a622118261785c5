// The few checks that these tests need. No framework builds for every target without exceptions.
#pragma once

#include <cmath>
#include <cstdio>
#include <filtrum/types.hpp>
#include <limits>
#include <random>

extern int failures;
extern long allocations;

#define CHECK(...) check(__VA_ARGS__, #__VA_ARGS__, __FILE__, __LINE__)
#define CHECK_OK(...) CHECK((__VA_ARGS__) == filtrum::Status::kOk)

inline void check(bool holds, const char* text, const char* file, int line) {
  constexpr int kMostShown = 30;
  if (!holds && ++failures <= kMostShown) std::printf("%s:%d: failed: %s\n", file, line, text);
}

inline constexpr double kGap = std::numeric_limits<double>::quiet_NaN();
inline constexpr double kHuge = std::numeric_limits<double>::infinity();

/// Relative to the largest expected value.
template <class A, class B>
bool is_close(const A& actual, const B& expected, double tolerance) {
  const auto gap = (actual.template cast<double>() - expected).cwiseAbs().eval();
  return gap.allFinite() && gap.maxCoeff() <= tolerance * expected.cwiseAbs().maxCoeff();
}

/// Fails if anything is allocated while it lives.
class NoAllocation {
 public:
  NoAllocation() = default;
  NoAllocation(const NoAllocation&) = delete;
  NoAllocation& operator=(const NoAllocation&) = delete;
  ~NoAllocation() { CHECK(allocations == before_); }

 private:
  long before_ = allocations;
};

class Noise {
 public:
  double operator()() { return normal_(bits_); }

 private:
  std::mt19937_64 bits_{1};
  std::normal_distribution<> normal_;
};

void test_gaussian_filters(long steps);
void test_spaces();
void test_systems();
