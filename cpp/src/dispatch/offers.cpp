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
  Vector out = consumption + demand;
  out.noalias() -= columns * outputs;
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

std::pair<Vector, double> Offers::merit_order(const IndexVector& units, double load, double big_m) const {
  require_indices(units, lower.size(), "units");
  Vector outputs = lower.cwiseMax(0).cwiseMin(upper);
  std::vector<std::pair<double, int>> order;
  std::vector<double> paid;
  order.reserve(units.size()), paid.reserve(units.size());
  double wanted = load, marginal = 0;
  for (int j : units) {
    if (lower[j] < upper[j]) {
      if (lower[j] > -big_m) outputs[j] = lower[j];
      const double room = std::min(upper[j] - outputs[j], std::abs(load));
      order.emplace_back(linear[j] + quadratic[j] * (2 * outputs[j] + room), j);
      if (order.back().first != 0) paid.push_back(std::abs(order.back().first));
    }
    wanted -= outputs[j];
  }
  // Only the marginal offer has to be in its place, so this halves the list until that is all there is left.
  auto first = order.begin();
  for (auto last = order.end(); last - first > 1;) {
    const auto middle = first + (last - first) / 2;
    std::nth_element(first, middle, last);
    double room = 0;
    for (auto at = first; at != middle; ++at) room += upper[at->second] - outputs[at->second];
    if (room >= wanted) {
      last = middle;
      continue;
    }
    for (wanted -= room; first != middle; ++first) outputs[first->second] = upper[first->second];
  }
  if (!order.empty()) {
    const auto [price, j] = *first;
    outputs[j] = std::min(outputs[j] + std::max(wanted, 0.0), upper[j]), marginal = std::abs(price);
  }
  if (paid.empty()) return {outputs, 1};
  // Most offers may be near zero while congestion calls on dear ones, so those count too. Offers that are 1e5
  // times dearer are last resorts, and do not.
  const auto median = paid.begin() + (paid.size() - 1) / 2;
  std::nth_element(paid.begin(), median, paid.end());
  const double typical = std::max(marginal, *median);
  double sum = 0, count = 0;
  for (double price : paid) {
    if (price < 1e5 * typical) sum += price, ++count;
  }
  return {outputs, std::max(typical, 0.1 * sum / count)};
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
