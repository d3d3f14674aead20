// One branch's admittances: see network.hpp. The kernels read these too, so it needs no Eigen.
#pragma once

#include <complex>

namespace lmpcore {

struct Branch {
  int from, to;
  std::complex<double> ff, tt, ft, tf;
  std::complex<double> series;  // y / tap
  double dc_susceptance, tap, shift;
};

}  // namespace lmpcore
