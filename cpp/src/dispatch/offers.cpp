#include "lmpcore/dispatch/offers.hpp"

#include <algorithm>

namespace lmpcore {

void Offers::require_consistent() const {
  for (const Vector* part : {&lower, &upper, &linear, &quadratic}) {
    require_size(part->size(), columns.cols(), "an array of offers");
  }
}

Vector Offers::mismatch(VectorView consumption, VectorView demand, VectorView outputs) const {
  for (auto size : {consumption.size(), demand.size()}) require_size(size, columns.rows(), "the balances");
  require_size(outputs.size(), columns.cols(), "outputs");
  Vector out = demand;
  out.noalias() -= columns * outputs;
  out += consumption;
  return out;
}

Vector Offers::reduced_costs(VectorView prices, VectorView outputs) const {
  require_size(prices.size(), columns.rows(), "prices");
  require_size(outputs.size(), columns.cols(), "outputs");
  return linear + 2 * quadratic.cwiseProduct(outputs) - columns.transpose() * prices;
}

double Offers::cost(VectorView outputs) const {
  require_size(outputs.size(), columns.cols(), "outputs");
  return (linear + quadratic.cwiseProduct(outputs)).dot(outputs);
}

Errors check_answer(const Offers& offers, const Answer& a, double scale) {
  for (auto size : {a.multipliers.size(), a.values.size()})
    require_size(size, a.limits.size(), "a vector by limit");
  require_size(a.reduced_costs.size(), a.outputs.size(), "the reduced costs");
  const double balance = largest(offers.mismatch(a.consumption, a.demand, a.outputs));
  if (!std::isfinite(scale + a.multipliers.sum() + a.values.sum() + a.unpaid_values.sum() +
                     a.reduced_costs.sum())) {
    return {balance, kInfinity, kInfinity};
  }
  const Vector fall = offers.lower - a.outputs, rise = offers.upper - a.outputs;
  const double beyond =
      std::max(largest(a.unpaid_values.cwiseMax(0)), largest(fall.cwiseMax(-rise).cwiseMax(0)));
  // Each term is zero exactly when a multiplier has the right sign and its limit is complementary to it.
  double optimality = largest((a.reduced_costs / -scale).cwiseMax(fall).cwiseMin(rise));
  for (int i = 0; i < a.values.size(); ++i) {
    const double z = a.multipliers[i] / scale;
    optimality =
        std::max(optimality, std::abs(std::min(std::max(a.values[i], -z), a.limits[i].penalty / scale - z)));
  }
  return {balance, beyond, optimality};
}

}  // namespace lmpcore
