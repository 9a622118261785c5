// The whole C++ interface. The headers in this folder are public, and those below it are not.
#pragma once

#include "filtrum/kalman.hpp"
#include "filtrum/network.hpp"
#include "filtrum/nonlinear.hpp"
#include "filtrum/particle.hpp"
#include "filtrum/pearson.hpp"
#include "filtrum/robot.hpp"
