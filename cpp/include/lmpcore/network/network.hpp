// The grid's admittances, and the constant matrices of the linear and DC models.
//
// A branch is a pi section (series y = 1/(r + jx), charging b) behind an ideal transformer at its from end,
// with ratio tap and phase shift:
//
//   [I_f]   [ (y + jb/2)/tap^2     -y/(tap e^{-j shift}) ] [V_f]
//   [I_t] = [ -y/(tap e^{j shift})  y + jb/2             ] [V_t]
//
// A state is x = [angles; magnitudes], and balance rows are [P; Q], each over all buses.
#pragma once

#include <vector>

#include "lmpcore/network/branch.hpp"
#include "lmpcore/network/limit.hpp"

namespace lmpcore {

// Injections = balance * x + balance_offset, and flows = flow * x + flow_offset.
struct LinearNetwork {
  SparseMatrix balance, flow;
  Vector balance_offset, flow_offset;
};

// A bus at a branch of almost no impedance, the first of the buses that such branches join it to, and a
// typical admittance over its largest.
struct CoupledBus {
  int bus, leader;
  double scale;
};

class Network {
 public:
  // `shunt_g` and `shunt_b` have one entry for each bus, the rest one for each branch. `dc_x` is the
  // reactance that the DC model divides by.
  Network(const IndexVector& from, const IndexVector& to, VectorView r, VectorView x, VectorView b,
          VectorView tap, VectorView shift, VectorView shunt_g, VectorView shunt_b, VectorView dc_x);

  int bus_count() const { return static_cast<int>(shunts_.size()); }
  int branch_count() const { return static_cast<int>(branches_.size()); }
  const std::vector<Branch>& branches() const { return branches_; }
  const std::vector<Complex>& shunts() const { return shunts_; }

  const std::vector<CoupledBus>& coupled_buses() const { return coupled_; }

  void require_valid(const Limit& limit) const;

  // For each bus, the place in `references` of the one bus there that it is connected to.
  std::vector<int> islands(const IndexVector& references) const;

  Eigen::SparseMatrix<Complex> ybus() const;

  // Equations 1, 6 and 7 of Yu et al.: P = G V - B' angle, Q = -G' angle - B V. Flows are [P; Q] by branch.
  LinearNetwork flat() const;

  // Angles and active power only, with susceptance 1/(x tap) and shunt conductance as load.
  LinearNetwork dc() const;

 private:
  template <class Joins>
  std::vector<int> leaders(Joins joins) const;
  void find_coupled_buses();

  std::vector<CoupledBus> coupled_;
  std::vector<Branch> branches_;
  std::vector<Complex> shunts_;
};

}  // namespace lmpcore
