#include "lmpcore/network/ac_point.hpp"

namespace lmpcore {

AcPoint::AcPoint(std::shared_ptr<const Network> network, FlowMeasure measure)
    : network_(std::move(network)), measure_(measure) {
  if (!network_) throw std::invalid_argument("the network is missing");
  const int n = network_->bus_count();
  state_ = consumption_ = Vector::Zero(2 * n);
  inverse_ = Vector::Zero(n);
  phasor_.resize(n);
  ends_.resize(network_->branch_count());
}

void AcPoint::move_to(VectorView state) {
  const int n = network_->bus_count();
  require_size(state.size(), 2 * n, "the state");
  state_ = state;
  if (measure_.dc) return find_dc_flows();
  inverse_ = state.tail(n).cwiseInverse();
  double *p = consumption_.data(), *q = p + n;
  for (int i = 0; i < n; ++i) {
    const double v = magnitude(i), angle = state[i];
    phasor_[i] = {v * std::cos(angle), v * std::sin(angle)};
    p[i] = v * v * network_->shunts()[i].real();
    q[i] = -v * v * network_->shunts()[i].imag();
  }
  Ends* end = ends_.data();
  for (const Branch& b : network_->branches()) {
    const double a = magnitude(b.from), c = magnitude(b.to);
    const Complex across = phasor_[b.from] * std::conj(phasor_[b.to]);
    const Complex mutual_from = std::conj(b.ft) * across, mutual_to = std::conj(b.tf * across);
    const Complex from = a * a * std::conj(b.ff) + mutual_from, to = c * c * std::conj(b.tt) + mutual_to;
    *end++ = {mutual_from, mutual_to, from, to};
    p[b.from] += from.real(), q[b.from] += from.imag();
    p[b.to] += to.real(), q[b.to] += to.imag();
  }
}

// With these mutual terms, and no inverse magnitudes, the AC formulas give the DC model's derivatives.
void AcPoint::find_dc_flows() {
  const int n = network_->bus_count();
  double* p = consumption_.data();
  for (int i = 0; i < n; ++i) p[i] = network_->shunts()[i].real(), p[n + i] = magnitude(i) - 1;
  Ends* end = ends_.data();
  for (const Branch& b : network_->branches()) {
    const double flow = b.dc_susceptance * (state_[b.from] - state_[b.to] - b.shift);
    const Complex mutual(0, -b.dc_susceptance);
    *end++ = {mutual, mutual, flow, -flow};
    p[b.from] += flow, p[b.to] -= flow;
  }
}

void AcPoint::price_gradient(VectorView prices, Vector& gradient) const {
  const int n = network_->bus_count();
  require_size(prices.size(), 2 * n, "prices");
  auto price = [&](int bus) { return Complex(prices[bus], prices[n + bus]); };
  gradient.setZero(2 * n);
  for (int i = 0; i < n; ++i) gradient[n + i] = weigh(price(i), shunt_slope(i));
  for (int k = 0; k < network_->branch_count(); ++k) {
    const Branch& b = network_->branches()[k];
    const Slope<double> f = weigh(price(b.from), from_slope(k)), t = weigh(price(b.to), to_slope(k));
    scatter(k, 1, {f.d + t.d, f.a + t.a, f.c + t.c}, gradient);
  }
}

double AcPoint::step_size(VectorView step) const {
  require_size(step.size(), state_.size(), "the step");
  double most = 4 * largest(step.tail(network_->bus_count()).cwiseProduct(inverse_));
  for (const Branch& b : network_->branches()) most = std::max(most, std::abs(step[b.from] - step[b.to]));
  return !std::isfinite(step.sum()) ? kInfinity : measure_.dc ? 0 : most;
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
      return limit.sign * from_power(k).real() - limit.bound;
    default:
      return size_at_end(limit).value - limit.bound;
  }
}

std::vector<Limit> AcPoint::near(const std::vector<Limit>& limits, double margin, double share) const {
  std::vector<Limit> found;
  for (const Limit& limit : limits) {
    const double threshold = limit.bound - margin - share * std::abs(limit.bound);
    if (limit.kind >= kFromEnd) {
      const Complex power = limit.kind == kFromEnd ? from_power(limit.element) : to_power(limit.element);
      const double square = measure_.apparent ? weigh(power, power) : power.real() * power.real();
      if (square <= threshold * std::abs(threshold)) continue;
    } else if ((limit.kind == kVoltage ? limit.sign * magnitude(limit.element)
                                       : value(limit) + limit.bound) <= threshold) {
      continue;
    }
    found.push_back(limit);
  }
  return found;
}

Slope<double> AcPoint::slope(const Limit& limit) const {
  const int k = limit.element;
  const double sign = limit.sign;
  if (limit.kind == kAngle) return {sign, 0, 0};
  if (limit.kind == kFlow) return weigh(sign, from_slope(k));
  const Size size = size_at_end(limit);
  return weigh(size.inverse_size * size.power, limit.kind == kFromEnd ? from_slope(k) : to_slope(k));
}

Curvature AcPoint::curvature(const Limit& limit, double multiplier, bool convex) const {
  const int k = limit.element;
  if (limit.kind == kFlow && !convex) return curvature(k, multiplier * limit.sign, 0);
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
