// DC prices on a triangle, from the core alone: shift factors, then the exact active-set solver.
// Units at buses 0 and 1 offer 10 and 30 $/MWh, bus 2 takes 1.5 p.u., and line 0-2 carries at most 0.8 p.u.
#include <cstdio>

#include "lmpcore/algebra/shift_factors.hpp"
#include "lmpcore/dispatch/active_set.hpp"
#include "lmpcore/network/network.hpp"

int main() {
  using namespace lmpcore;
  const Vector zero = Vector::Zero(3), one = Vector::Ones(3), reactance = 0.1 * one;
  const Network network(Eigen::Vector3i(0, 0, 1), Eigen::Vector3i(2, 1, 2), zero, reactance, zero, one, zero,
                        zero, zero, reactance);
  const LinearNetwork dc = network.dc();

  // The PTDF for buses 1 and 2, with bus 0 as the reference.
  const SparseLU lu(dc.balance.bottomRightCorner(2, 2));
  RowMatrix ptdf(3, 2);
  shift_factors(lu, dc.flow.rightCols(2), Matrix::Identity(2, 2).sparseView(), ptdf);

  // The unknowns: two outputs, then the multipliers of the balance and of the limit.
  const double load = 1.5, rating = 0.8;
  const RowMatrix rows{{-1, -1}, {0, ptdf(0, 0)}};
  const Eigen::Vector4d constant(10, 30, -load, rating + ptdf(0, 1) * load);
  const Eigen::Vector4d lower(0, 0, -kInfinity, 0), upper(2, 2, kInfinity, kInfinity);
  const ActiveSetResult answer =
      solve_active_set(RowMatrix(), Vector::Zero(2), rows, constant, lower, upper, Vector::Zero(4));
  if (!answer.solved) return 1;

  for (int bus = 0; bus < 3; ++bus) {
    std::printf("bus %d: %.6f $/MWh\n", bus, answer.z[2] - (bus ? answer.z[3] * ptdf(0, bus - 1) : 0));
  }
}
