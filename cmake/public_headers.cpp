#include "filtrum/filtrum.hpp"

template class filtrum::KalmanFilter<2, 1>;
template class filtrum::ParticleFilter<2>;
template class filtrum::Node<2, 1>;
