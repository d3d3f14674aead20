#include "lmpcore/offers.hpp"

#include <algorithm>

namespace lmpcore {

void Offers::require_consistent() const {
  for (const Vector* part : {&lower, &upper, &linear, &quadratic}) {
    require_size(part->size(), columns.cols(), "an array of offers");
  }
}

Vector Offers::mismatch(VectorView consumption, VectorView demand, VectorView outputs) const {
  require_size(demand.size(), columns.rows(), "the demand");
  require_size(outputs.size(), columns.cols(), "outputs");
  require_index(consumption.size(), demand.size() + 1, "the size of the consumption");
  Vector out = demand;
  out.noalias() -= columns * outputs;
  out.head(consumption.size()) += consumption;
  return out;
}

Vector Offers::gains(VectorView prices, VectorView outputs) const {
  require_size(prices.size(), columns.rows(), "prices");
  require_size(outputs.size(), columns.cols(), "outputs");
  return columns.transpose() * prices - linear - 2 * quadratic.cwiseProduct(outputs);
}

double Offers::cost(VectorView outputs) const {
  require_size(outputs.size(), columns.cols(), "outputs");
  return (linear + quadratic.cwiseProduct(outputs)).dot(outputs);
}

Errors check_answer(const Offers& offers, const Answer& a, double price_scale) {
  for (auto size : {a.multipliers.size(), a.excess.size()})
    require_size(size, a.limits.size(), "a vector by limit");
  const double balance = largest(offers.mismatch(a.consumption, a.demand, a.outputs));
  const double scale = std::max(price_scale, largest(a.prices) / 10);
  if (!std::isfinite(scale + a.multipliers.sum() + a.excess.sum() + a.unpaid_excess.sum())) {
    return {balance, kInfinity, kInfinity};
  }
  const Vector fall = offers.lower - a.outputs, rise = offers.upper - a.outputs;
  const double beyond =
      std::max(largest(a.unpaid_excess.cwiseMax(0)), largest(fall.cwiseMax(-rise).cwiseMax(0)));
  // Each term is zero exactly when a multiplier has the right sign and its limit is complementary to it.
  double optimality =
      std::max(largest(a.state_gradient) / scale,
               largest((offers.gains(a.prices, a.outputs) / scale).cwiseMax(fall).cwiseMin(rise)));
  for (int i = 0; i < a.excess.size(); ++i) {
    const double z = a.multipliers[i] / scale;
    optimality =
        std::max(optimality, std::abs(std::min(std::max(a.excess[i], -z), a.limits[i].penalty / scale - z)));
  }
  return {balance, beyond, optimality};
}

}  // namespace lmpcore
