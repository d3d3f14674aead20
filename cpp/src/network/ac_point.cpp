#include "lmpcore/network/ac_point.hpp"

#include "kernels/kernels.hpp"

namespace lmpcore {
namespace {

NetworkArrays arrays_of(const Network& network) {
  return {network.bus_count(), network.branch_count(), network.branches().data(),
          reinterpret_cast<const double*>(network.shunts().data())};
}

}  // namespace

AcPoint::AcPoint(std::shared_ptr<const Network> network, FlowMeasure measure)
    : network_(std::move(network)), measure_(measure) {
  if (!network_) throw std::invalid_argument("the network is missing");
  const int n = network_->bus_count();
  state_ = consumption_ = Vector::Zero(2 * n);
  inverse_ = Vector::Zero(n);
  phasor_.resize(n, 1);
  ends_.resize(network_->branch_count());
}

void AcPoint::move_to(VectorView state) {
  const int n = network_->bus_count();
  require_size(state.size(), 2 * n, "the state");
  state_ = state;
  if (is(Equations::kDc)) return find_dc_flows();
  if (is(Equations::kLinear)) return find_linear_flows();
  inverse_ = state.tail(n).cwiseInverse();
  kernels().find_powers(arrays_of(*network_), state_.data(), reinterpret_cast<double*>(phasor_.data()),
                        reinterpret_cast<double*>(ends_.data()), consumption_.data(), Vector(2 * n).data());
}

void AcPoint::find_dc_flows() {
  const int n = network_->bus_count();
  double* p = consumption_.data();
  for (int i = 0; i < n; ++i) p[i] = network_->shunts()[i].real(), p[n + i] = magnitude(i) - 1;
  Ends* end = ends_.data();
  for (const Branch& b : network_->branches()) {
    const double flow = b.dc_susceptance * (state_[b.from] - state_[b.to] - b.shift);
    *end++ = {flow, -flow};
    p[b.from] += flow, p[b.to] -= flow;
  }
}

Complex AcPoint::through(int k) const {
  const Branch& b = network_->branches()[k];
  return std::conj(b.series) *
         Complex(magnitude(b.from) - magnitude(b.to), b.shift - state_[b.from] + state_[b.to]);
}

Slope<Complex> AcPoint::through_slope(int k) const {
  const Complex y = std::conj(network_->branches()[k].series);
  return {y * Complex(0, -1), y, -y};
}

Complex AcPoint::loss_weight(int k) const {
  const Branch& b = network_->branches()[k];
  return measure_.loss_share / (b.series * b.tap);
}

void AcPoint::find_linear_flows() {
  const int n = network_->bus_count();
  consumption_.setZero();
  auto draw = [&](int bus, Complex power) {
    consumption_[bus] += power.real(), consumption_[n + bus] += power.imag();
  };
  for (int i = 0; i < n; ++i) draw(i, magnitude(i) * shunt_slope(i));
  for (int k = 0; k < network_->branch_count(); ++k) {
    const Branch& b = network_->branches()[k];
    const Complex power = through(k), loss = loss_weight(k) * (power.real() * power.real());
    ends_[k] = {loss + power + std::conj(b.ff - b.series) * magnitude(b.from),
                loss - power + std::conj(b.tt - b.series) * magnitude(b.to)};
    draw(b.from, ends_[k].from), draw(b.to, ends_[k].to);
  }
}

Slope<Complex> AcPoint::linear_slope(int k, int sign) const {
  const Branch& b = network_->branches()[k];
  const Slope<Complex> own = through_slope(k);
  const Complex per_flow = 2 * flow(k) * loss_weight(k);
  auto with_loss = [&](Complex slope) { return 1.0 * sign * slope + per_flow * slope.real(); };
  Slope<Complex> slope{with_loss(own.d), with_loss(own.a), with_loss(own.c)};
  (sign > 0 ? slope.a : slope.c) += std::conj((sign > 0 ? b.ff : b.tt) - b.series);
  return slope;
}

Curvature AcPoint::loss_curvature(int k, Complex weight) const {
  Curvature found;
  found.add_square(2 * weigh(weight, loss_weight(k)), flow_slope(k));
  return found;
}

void AcPoint::price_gradient(VectorView prices, Eigen::Ref<Vector> gradient) const {
  const int n = network_->bus_count();
  for (auto size : {prices.size(), gradient.size()}) require_size(size, 2 * n, "prices");
  if (is(Equations::kAc)) {
    const PointArrays point{reinterpret_cast<const double*>(phasor_.data()), inverse_.data(),
                            consumption_.data()};
    return kernels().find_price_gradient(arrays_of(*network_), point, prices.data(), gradient.data(),
                                         Vector(4 * n).data());
  }
  if (is(Equations::kLinear)) {
    auto price = [&](int bus) { return Complex(prices[bus], prices[n + bus]); };
    Vector sum = Vector::Zero(2 * n);
    for (int i = 0; i < n; ++i) sum[n + i] = weigh(price(i), shunt_slope(i));
    for (int k = 0; k < network_->branch_count(); ++k) {
      const Branch& b = network_->branches()[k];
      scatter(k, 1, weigh(price(b.from), from_slope(k)), sum),
          scatter(k, 1, weigh(price(b.to), to_slope(k)), sum);
    }
    return void(gradient = sum);
  }
  gradient << Vector::Zero(n), prices.tail(n);
  for (const Branch& b : network_->branches()) {
    const double slope = b.dc_susceptance * (prices[b.from] - prices[b.to]);
    gradient[b.from] += slope, gradient[b.to] -= slope;
  }
}

double AcPoint::step_size(VectorView step) const {
  require_size(step.size(), state_.size(), "the step");
  double most = 4 * largest(step.tail(network_->bus_count()).cwiseProduct(inverse_));
  for (const Branch& b : network_->branches()) most = std::max(most, std::abs(step[b.from] - step[b.to]));
  return !std::isfinite(step.sum()) ? kInfinity : is(Equations::kAc) ? most : 0;
}

double AcPoint::stationarity(VectorView gradient) const {
  require_size(gradient.size(), state_.size(), "the gradient");
  if (network_->coupled_buses().empty()) return largest(gradient);
  const int n = network_->bus_count();
  Vector own = gradient, together = Vector::Zero(2 * n);
  for (auto [bus, leader, scale] : network_->coupled_buses()) {
    together[leader] += gradient[bus], together[n + leader] += gradient[n + bus] * magnitude(bus);
    own[bus] *= scale, own[n + bus] *= scale;
  }
  return std::max(largest(own), largest(together));
}

AcPoint::Size AcPoint::size_at_end(const Limit& limit) const {
  Complex power = limit.kind == kFromEnd ? from_power(limit.element) : to_power(limit.element);
  if (!measure_.apparent) power.imag(0);
  const bool squared = measure_.squared || (limit.penalty == kInfinity && limit.slack < 0);
  const double square = weigh(power, power), knee = squared ? limit.bound : limit.bound / 2;
  if (squared || square < knee * knee) return {(square / knee + knee) / 2, 1 / knee, power, true};
  const double size = std::sqrt(square);
  return {size, 1 / size, power, false};
}

double AcPoint::value(const Limit& limit) const {
  const int k = limit.element;
  switch (limit.kind) {
    case kVoltage:
      return limit.sign * magnitude(k) - limit.bound;
    case kAngle:
      return limit.sign * (state_[network_->branches()[k].from] - state_[network_->branches()[k].to]) -
             limit.bound;
    case kFlow:
      return limit.sign * flow(k) - limit.bound;
    default:
      return size_at_end(limit).value - limit.bound;
  }
}

std::vector<Limit> AcPoint::near(const std::vector<Limit>& limits, double margin, double share) const {
  std::vector<Limit> found;
  const Limit *at = limits.data(), *const end = at + limits.size();
  // Limits come in long runs of one kind, and each kind has a loop of its own.
  auto search = [&](auto exceeds) {
    for (const int kind = at->kind; at != end && at->kind == kind; ++at) {
      if (exceeds(*at, at->bound - margin - share * std::abs(at->bound))) found.push_back(*at);
    }
  };
  const double *state = state_.data(), *magnitudes = state + network_->bus_count(),
               reactive = measure_.apparent;
  const Branch* branches = network_->branches().data();
  while (at != end) {
    if (at->kind >= kFromEnd) {
      search([&, ends = ends_.data(), side = at->kind == kFromEnd ? &Ends::from : &Ends::to](auto& limit,
                                                                                             double most) {
        const Complex power = ends[limit.element].*side;
        return !(power.real() * power.real() + reactive * power.imag() * power.imag() <=
                 most * std::abs(most));
      });
    } else if (at->kind == kVoltage) {
      search([&](auto& limit, double most) { return !(limit.sign * magnitudes[limit.element] <= most); });
    } else if (at->kind == kAngle) {
      search([&](auto& limit, double most) {
        return !(limit.sign * (state[branches[limit.element].from] - state[branches[limit.element].to]) <=
                 most);
      });
    } else {
      search([&](auto& limit, double most) { return !(limit.sign * flow(limit.element) <= most); });
    }
  }
  return found;
}

Slope<double> AcPoint::slope(const Limit& limit) const {
  const int k = limit.element;
  const double sign = limit.sign;
  if (limit.kind == kAngle) return {sign, 0, 0};
  if (limit.kind == kFlow) return sign * flow_slope(k);
  const Size size = size_at_end(limit);
  return weigh(size.inverse_size * size.power, limit.kind == kFromEnd ? from_slope(k) : to_slope(k));
}

Curvature AcPoint::curvature(const Limit& limit, double multiplier, bool convex) const {
  const int k = limit.element;
  if (limit.kind == kFlow && !convex) return flow_curvature(k, multiplier * limit.sign);
  if (limit.kind != kFromEnd && limit.kind != kToEnd) return {};
  const bool from = limit.kind == kFromEnd;
  const Size size = size_at_end(limit);
  const Slope<Complex> slope = from ? from_slope(k) : to_slope(k);
  const Complex direction = size.inverse_size * size.power;
  const double weight = multiplier * size.inverse_size;
  Curvature total;
  if (size.parabola) total.add_square(weight, weigh(1, slope));
  if (measure_.apparent)
    total.add_square(weight, weigh(Complex(0, 1) * (size.parabola ? 1 : direction), slope));
  if (!convex)
    total += from ? curvature(k, multiplier * direction, 0) : curvature(k, 0, multiplier * direction);
  return total;
}

}  // namespace lmpcore
