// The AC network at one state, with first and second derivatives branch by branch.
//
// With a = |V_f|, c = |V_t| and d the angle difference, the power entering a branch at each end is
//
//   S_f = conj(y_ff) a^2 + M_f,   M_f = a c conj(y_ft) e^{ jd}
//   S_t = conj(y_tt) c^2 + M_t,   M_t = a c conj(y_tf) e^{-jd}
//
// Derivatives are taken in (d, a, c). A complex weight w stands for Re(w) P + Im(w) Q.
//
// It can stand for the DC and linear models too. In the linear one, S = conj(y / tap) (a - c - jd) passes
// through a branch. Each end also draws its own part of the shunt, and a share of the loss (r + jx) Re(S)^2.
#pragma once

#include <memory>
#include <vector>

#include "lmpcore/network/network.hpp"

namespace lmpcore {

template <class T>
struct Slope {
  T d, a, c;
};

inline Slope<double> operator*(double factor, const Slope<double>& slope) {
  return {factor * slope.d, factor * slope.a, factor * slope.c};
}

inline double weigh(Complex weight, Complex power) {
  return weight.real() * power.real() + weight.imag() * power.imag();
}

inline Slope<double> weigh(Complex weight, const Slope<Complex>& slope) {
  return {weigh(weight, slope.d), weigh(weight, slope.a), weigh(weight, slope.c)};
}

// A symmetric matrix in (d, a, c).
struct Curvature {
  double dd = 0, da = 0, dc = 0, aa = 0, ac = 0, cc = 0;

  void operator+=(const Curvature& o) {
    dd += o.dd, da += o.da, dc += o.dc, aa += o.aa, ac += o.ac, cc += o.cc;
  }

  void add_square(double weight, const Slope<double>& s) {
    dd += weight * s.d * s.d, da += weight * s.d * s.a, dc += weight * s.d * s.c;
    aa += weight * s.a * s.a, ac += weight * s.a * s.c, cc += weight * s.c * s.c;
  }
};

// In the DC model each reactive balance only holds its bus's magnitude at one.
enum class Equations { kAc, kDc, kLinear };

// How the flow at a branch end is found, and measured against its rating.
struct FlowMeasure {
  bool apparent = true;
  // A hard rating is measured by the parabola that touches |S| at the rating, and so has the same multiplier.
  // A soft one pays for |S| itself, rounded off below half the rating; `squared` gives it the parabola too.
  bool squared = false;
  Equations equations = Equations::kAc;
  double loss_share = 0;  // of the linear model, at each end
};

class AcPoint {
 public:
  AcPoint(std::shared_ptr<const Network> network, FlowMeasure measure);

  void move_to(VectorView state);

  const Network& network() const { return *network_; }
  const Vector& state() const { return state_; }
  double magnitude(int bus) const { return state_[network_->bus_count() + bus]; }

  // The complex voltages, and one over their magnitudes. In the DC model these are one and zero.
  const std::vector<Complex>& phasors() const { return phasor_; }
  const Vector& inverse_magnitudes() const { return inverse_; }

  // The power [P; Q] that the network draws from each bus.
  const Vector& consumption() const { return consumption_; }

  Complex from_power(int k) const { return ends_[k].from; }
  Complex to_power(int k) const { return ends_[k].to; }

  // The active flow that rows and one-sided limits are on.
  double flow(int k) const { return is(Equations::kLinear) ? through(k).real() : ends_[k].from.real(); }
  Slope<double> flow_slope(int k) const {
    return weigh(1, is(Equations::kLinear) ? through_slope(k) : from_slope(k));
  }
  Curvature flow_curvature(int k, double weight) const {
    return is(Equations::kAc) ? curvature(k, weight, 0) : Curvature{};
  }

  Slope<Complex> from_slope(int k) const {
    if (is(Equations::kLinear)) return linear_slope(k, 1);
    const Branch& b = network_->branches()[k];
    const Complex m = mutual_from(k);
    return {{-m.imag(), m.real()}, (2.0 * ends_[k].from - m) * inverse_[b.from], m * inverse_[b.to]};
  }

  Slope<Complex> to_slope(int k) const {
    if (is(Equations::kLinear)) return linear_slope(k, -1);
    const Branch& b = network_->branches()[k];
    const Complex m = mutual_to(k);
    return {{m.imag(), -m.real()}, m * inverse_[b.from], (2.0 * ends_[k].to - m) * inverse_[b.to]};
  }

  Complex shunt_slope(int bus) const {
    if (is(Equations::kDc)) return {0, 1};
    return (is(Equations::kAc) ? 2 * magnitude(bus) : 1) * std::conj(network_->shunts()[bus]);
  }

  // The Hessian of weigh(from, S_f) + weigh(to, S_t).
  Curvature curvature(int k, Complex from, Complex to) const {
    if (is(Equations::kLinear)) return loss_curvature(k, from + to);
    const Branch& b = network_->branches()[k];
    const Complex f = std::conj(from) * mutual_from(k), t = std::conj(to) * mutual_to(k);
    const double along = f.real() + t.real(), across = t.imag() - f.imag();
    const double per_a = inverse_[b.from], per_c = inverse_[b.to];
    return {-along,
            across * per_a,
            across * per_c,
            2 * weigh(from, std::conj(b.ff)),
            along * per_a * per_c,
            2 * weigh(to, std::conj(b.tt))};
  }

  // The gradient in the state of prices' * consumption.
  void price_gradient(VectorView prices, Eigen::Ref<Vector> gradient) const;

  // Adds weight * slope, on branch k, to a gradient in the state.
  void scatter(int k, double weight, const Slope<double>& slope, Vector& gradient) const {
    const Branch& b = network_->branches()[k];
    const int n = network_->bus_count();
    gradient[b.from] += weight * slope.d, gradient[b.to] -= weight * slope.d;
    gradient[n + b.from] += weight * slope.a, gradient[n + b.to] += weight * slope.c;
  }

  // The transpose of that: the change along `slope`, on branch k, for a step of the state.
  double gather(int k, const Slope<double>& slope, const double* step) const {
    const Branch& b = network_->branches()[k];
    const int n = network_->bus_count();
    return slope.d * (step[b.from] - step[b.to]) + slope.a * step[n + b.from] + slope.c * step[n + b.to];
  }

  // The larger of the most that a step turns the angle across a branch, and four times the most that it
  // changes a magnitude in proportion.
  double step_size(VectorView step) const;

  // The largest entry of a gradient in the state. Across a coupler, rounding in the voltages and the prices
  // is multiplied by a huge admittance. So its buses are judged together, and each alone as if that were
  // typical.
  double stationarity(VectorView gradient) const;

  // Without the limit's slack.
  double value(const Limit& limit) const;

  // Those of `limits` whose value is above -(margin + share * |bound|). They must be valid.
  std::vector<Limit> near(const std::vector<Limit>& limits, double margin, double share) const;

  // For any kind but kVoltage.
  Slope<double> slope(const Limit& limit) const;

  // Multiplier times a limit's Hessian on its branch. With `convex`, only the part from the roundness of |S|.
  Curvature curvature(const Limit& limit, double multiplier, bool convex) const;

 private:
  struct Ends {
    Complex from, to;
  };
  struct Size {
    double value, inverse_size;  // the gradient in (P, Q) is inverse_size * power
    Complex power;
    bool parabola;
  };
  Size size_at_end(const Limit& limit) const;
  bool is(Equations equations) const { return measure_.equations == equations; }
  void find_dc_flows();

  // The linear model. `sign` is one for the from end, and minus one for the to end.
  void find_linear_flows();
  Complex through(int k) const;
  Slope<Complex> through_slope(int k) const;
  Complex loss_weight(int k) const;
  Slope<Complex> linear_slope(int k, int sign) const;
  Curvature loss_curvature(int k, Complex weight) const;

  // With these mutual terms, and no inverse magnitudes, the AC formulas give the DC model's derivatives.
  Complex mutual(const Branch& b, int bus, Complex power, Complex own) const {
    return is(Equations::kDc) ? Complex(0, -b.dc_susceptance)
                              : power - magnitude(bus) * magnitude(bus) * std::conj(own);
  }
  Complex mutual_from(int k) const {
    const Branch& b = network_->branches()[k];
    return mutual(b, b.from, ends_[k].from, b.ff);
  }
  Complex mutual_to(int k) const {
    const Branch& b = network_->branches()[k];
    return mutual(b, b.to, ends_[k].to, b.tt);
  }

  std::shared_ptr<const Network> network_;
  FlowMeasure measure_;
  Vector state_, consumption_, inverse_;
  std::vector<Complex> phasor_;
  std::vector<Ends> ends_;
};

}  // namespace lmpcore
