// The one symbol that a kernel library exports: a table of its entry points.
//
// There is a library per instruction set, and the bindings load one. Everything else in it is
// hidden, so that the linker can never merge templates built with different flags.
#pragma once

#include "engine/api.hpp"
#include "fit/api.hpp"
#include "fringes/api.hpp"
#include "network/api.hpp"
#include "pearson/api.hpp"
#include "riccati/api.hpp"
#include "robot/api.hpp"

namespace filtrum::kernels {

struct Table {
  int lanes;
  const char* eigen_version;
  engine::Api engine;
  fit::Api fit;
  fringes::Api fringes;
  network::Api network;
  pearson::Api pearson;
  program::Api program;
  riccati::Api riccati;
  robot::Api robot;
};

}  // namespace filtrum::kernels

extern "C" [[gnu::visibility("default")]] const filtrum::kernels::Table* filtrum_kernels();
