// One branch's admittances: see network.hpp. The kernels read these too, so it needs no Eigen.
#pragma once

#include <complex>

namespace lmpcore {

// The kernels load ff with tt, and ft with tf, so the order of the fields matters.
struct Branch {
  int from, to;
  std::complex<double> ff, tt, ft, tf;
  std::complex<double> series;  // y / tap
  double dc_susceptance, tap, shift;
};

}  // namespace lmpcore
