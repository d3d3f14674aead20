#include "lmpcore/dispatch/program.hpp"

#include <algorithm>
#include <utility>

namespace lmpcore {
namespace {

// Each rating and angle limit has one slot, so that it is never monitored twice.
int slot_of(const Limit& limit) {
  if (limit.kind == kVoltage)
    throw std::invalid_argument("a branch limit must be a rating or an angle limit");
  return 4 * limit.element + (limit.kind == kAngle ? 0 : 2) + (limit.sign < 0 || limit.kind == kToEnd);
}

}  // namespace

AcGrid::AcGrid(std::shared_ptr<const Network> network_, FlowMeasure measure_, IndexVector references_,
               VoltageBand band_, std::vector<Limit> limits)
    : network(std::move(network_)),
      measure(measure_),
      references(std::move(references_)),
      band(std::move(band_)),
      has_whole_band(band.lower.allFinite() && band.upper.allFinite()),
      branch_limits(std::move(limits)) {
  if (!network) throw std::invalid_argument("the network is missing");
  islands = network->islands(references);
  for (auto size : {band.lower.size(), band.upper.size()})
    require_size(size, network->bus_count(), "the voltage band");
  for (const Limit& limit : branch_limits) network->require_valid(limit), slot_of(limit);
}

Interval::Interval(std::shared_ptr<const AcGrid> grid_, Offers offers_, VectorView demand_, double weight_)
    : grid(std::move(grid_)),
      point(grid ? grid->network : nullptr, grid ? grid->measure : FlowMeasure{}),
      offers(std::move(offers_)),
      demand(Vector::Zero(2 * bus_count())),
      weight(weight_),
      occupied(4 * point.network().branch_count(), false) {
  offers.require_consistent();
  for (auto size : {demand_.size(), offers.columns.rows()})
    require_size(size, balance_count(), "the balances");
  demand.head(balance_count()) = demand_;
}

Program::Program(std::vector<Interval> intervals, Rows rows, double price_scale, int threads)
    : intervals_(std::move(intervals)), rows_(std::move(rows)), price_scale_(price_scale), threads_(threads) {
  int outputs = 0, column = 0;
  for (Interval& interval : intervals_) {
    interval.first_bus = bus_count_, interval.first_output = outputs;
    bus_count_ += interval.bus_count(), outputs += interval.output_count();
    column += interval.point.network().branch_count();
    adapt_offers(interval);
  }
  require_size(rows_.terms.cols(), outputs + column, "a row");
  column = outputs;
  for (Interval& interval : intervals_) {
    for (int k = 0; k < interval.point.network().branch_count(); ++k, ++column) {
      for (SparseMatrix::InnerIterator it(rows_.terms, column); it; ++it)
        interval.flow_terms.push_back({it.index(), k, it.value()});
    }
  }
  set_row_bounds(Vector(rows_.lower), Vector(rows_.upper), Vector(rows_.penalty));
  iterate = {
      Vector::Zero(2 * bus_count_), Vector::Zero(outputs), Vector::Zero(2 * bus_count_ + row_count()), {}};
  for (const Interval& interval : intervals_)
    interval.states(iterate.state).tail(interval.bus_count()).setOnes();
  mismatch_.setZero(iterate.prices.size()), quantities_.setZero(quantity_count());
  state_gradient_.setZero(2 * bus_count_), output_gradient_.setZero(outputs);
  list_inequalities(Vector::Zero(quantity_count()));
}

const Interval& Program::interval(int t) const {
  require_index(t, interval_count(), "the interval");
  return intervals_[t];
}

int Program::interval_of(int quantity) const {
  if (quantity >= first_limit()) return limits_[quantity - first_limit()].interval;
  auto starts_by = [&](const Interval& i) {
    return (quantity < first_output() ? i.first_bus : first_output() + i.first_output) <= quantity;
  };
  return static_cast<int>(std::partition_point(intervals_.begin(), intervals_.end(), starts_by) -
                          intervals_.begin()) -
         1;
}

void Program::adapt_offers(Interval& interval) const {
  interval.offers.columns.conservativeResize(2 * interval.bus_count(), interval.output_count());
  const double unit = price_scale_ / interval.weight;
  interval.offers.linear /= unit, interval.offers.quadratic /= unit;
}

void Program::set_demand(int t, VectorView demand) {
  require_size(demand.size(), interval(t).balance_count(), "the demand");
  Interval& own = intervals_[t];
  own.demand.head(demand.size()) = demand;
  own.states(mismatch_) =
      own.offers.mismatch(own.point.consumption(), own.demand, own.outputs(iterate.outputs));
}

void Program::set_offers(int t, Offers offers) {
  offers.require_consistent();
  const SparseMatrix &a = offers.columns, &b = interval(t).offers.columns;
  if (a.rows() != interval(t).balance_count() || a.cols() != b.cols() ||
      !std::equal(a.outerIndexPtr(), a.outerIndexPtr() + a.cols() + 1, b.outerIndexPtr()) ||
      !std::equal(a.innerIndexPtr(), a.innerIndexPtr() + a.nonZeros(), b.innerIndexPtr())) {
    throw std::invalid_argument("new offers must have the pattern of the old");
  }
  intervals_[t].offers = std::move(offers);
  adapt_offers(intervals_[t]);
}

void Program::set_row_bounds(VectorView lower, VectorView upper, VectorView penalty) {
  for (auto size : {lower.size(), upper.size(), penalty.size()})
    require_size(size, rows_.terms.rows(), "a vector by row");
  rows_.lower = lower, rows_.upper = upper, rows_.penalty = penalty;
}

// Gives each side of a range the part of the net multiplier that has its sign.
void Program::list_inequalities(const Vector& net) {
  Inequalities& list = inequalities_;
  list.at.resize(2 * first_limit());
  for (Vector* part : {&list.sign, &list.bound, &list.penalty}) part->resize(list.at.size());
  int count = 0;
  group_starts_.clear();
  auto add = [&](int quantity, int sign, double bound, double penalty) {
    if (std::abs(bound) == kInfinity) return;
    list.at[count] = quantity, list.sign[count] = sign;
    list.bound[count] = sign * bound, list.penalty[count++] = penalty;
  };
  for (int t = 0; t < interval_count(); ++t) {
    const Interval& own = intervals_[t];
    const VoltageBand& band = own.grid->band;
    group_starts_.push_back(count);
    for (int sign : {1, -1}) {
      for (int i = 0; i < own.bus_count(); ++i)
        add(own.first_bus + i, sign, (sign > 0 ? band.upper : band.lower)[i], band.penalty / price_unit(t));
    }
    for (int sign : {1, -1}) {
      for (int j = 0; j < own.output_count(); ++j) {
        if (own.offers.lower[j] >= own.offers.upper[j]) continue;
        add(first_output() + own.first_output + j, sign, (sign > 0 ? own.offers.upper : own.offers.lower)[j],
            kInfinity);
      }
    }
  }
  group_starts_.push_back(count);
  for (int r = 0; r < row_count(); ++r) {
    iterate.prices[2 * bus_count_ + r] = is_equation(r) ? net[first_row() + r] : 0;
    if (is_equation(r)) continue;
    add(first_row() + r, 1, rows_.upper[r], rows_.penalty[r] / price_scale_);
    add(first_row() + r, -1, rows_.lower[r], rows_.penalty[r] / price_scale_);
  }
  list.at.conservativeResize(count);
  for (Vector* part : {&list.sign, &list.bound, &list.penalty}) part->conservativeResize(count);
  values_.setZero(count), iterate.multipliers.setZero(count), listed_limits_ = 0;
  list_new_limits();
  const Vector own = list.sign.cwiseProduct(net(list.at)).cwiseMax(0);
  iterate.multipliers = (own.array() < list.penalty.array() * (1 - 1e-9)).select(own, list.penalty);
}

void Program::list_new_limits() {
  Inequalities& list = inequalities_;
  const int added = static_cast<int>(limits_.size()) - listed_limits_, count = inequality_count() + added;
  if (added == 0) return;
  list.at.conservativeResize(count), quantities_.conservativeResize(quantity_count());
  for (Vector* part : {&list.sign, &list.bound, &list.penalty, &values_, &iterate.multipliers})
    part->conservativeResize(count);
  for (int i = count - added; i < count; ++i, ++listed_limits_) {
    const MonitoredLimit& own = limits_[listed_limits_];
    list.at[i] = first_limit() + listed_limits_, list.sign[i] = 1, list.bound[i] = own.limit.bound;
    list.penalty[i] = own.limit.penalty / price_unit(own.interval);
    values_[i] = limit_value(own), quantities_[list.at[i]] = values_[i] + own.limit.bound;
    iterate.multipliers[i] = 0;
  }
}

double Program::limit_value(const MonitoredLimit& monitored) const {
  const Interval& own = intervals_[monitored.interval];
  const int slack = monitored.limit.slack;
  return own.point.value(monitored.limit) - (slack < 0 ? 0 : iterate.outputs[own.first_output + slack]);
}

// Returns the limit's quantity, or -1 if it is monitored already.
int Program::monitor(int t, const Limit& limit) {
  Interval& own = intervals_[t];
  if (limit.slack != -1) require_index(limit.slack, own.output_count(), "a limit's slack");
  if (std::exchange(own.occupied[slot_of(limit)], true)) return -1;
  own.limits.push_back(static_cast<int>(limits_.size()));
  limits_.push_back({limit, t}), slopes_.push_back(own.point.slope(limit));
  return quantity_count() - 1;
}

int Program::monitor_near(double share_of_bound) {
  if (share_of_bound <= searched_share_) return 0;
  searched_share_ = share_of_bound;
  const int before = quantity_count();
  std::vector<std::vector<Limit>> near(interval_count());
  each_interval([&](int t) {
    near[t] = intervals_[t].point.near(intervals_[t].grid->branch_limits, 0, share_of_bound);
  });
  for (int t = 0; t < interval_count(); ++t) {
    for (const Limit& limit : near[t]) monitor(t, limit);
  }
  list_new_limits();
  return quantity_count() - before;
}

void Program::resume(int t, VectorView state, VectorView prices, const std::vector<Limit>& binding,
                     VectorView multipliers) {
  const Interval& own = interval(t);
  for (auto size : {state.size(), prices.size()}) require_size(size, own.balance_count(), "the state");
  require_size(multipliers.size(), binding.size(), "multipliers");
  for (const Limit& limit : binding) own.point.network().require_valid(limit);
  own.states(iterate.state).head(state.size()) = state;
  own.states(iterate.prices).head(state.size()) = prices / price_unit(t);
  for (std::size_t i = 0; i < binding.size(); ++i) {
    const Limit& limit = binding[i];
    const bool voltage = limit.kind == kVoltage;
    const int quantity = voltage ? own.first_bus + limit.element : monitor(t, limit);
    if (quantity < 0) throw std::invalid_argument("a binding limit is monitored already");
    resumed_.emplace_back(quantity, (voltage ? limit.sign : 1) * multipliers[i] / price_unit(t));
  }
  list_new_limits();
}

void Program::restart(VectorView outputs, VectorView row_multipliers) {
  require_size(outputs.size(), output_count(), "outputs");
  require_size(row_multipliers.size(), row_count(), "the rows' multipliers");
  Vector net = by_quantity(iterate.multipliers);
  for (auto [quantity, multiplier] : std::exchange(resumed_, {})) net[quantity] += multiplier;
  net.segment(first_output(), output_count()).setZero();
  net.segment(first_row(), row_count()) = row_multipliers / price_scale_;
  for (const Interval& own : intervals_)
    own.outputs(iterate.outputs) = own.outputs(outputs).cwiseMax(own.offers.lower).cwiseMin(own.offers.upper);
  evaluate(), linearise();
  each_interval([&](int t) {
    const Interval& own = intervals_[t];
    Vector in_state, reduced_costs;
    gradient(t, net, in_state, reduced_costs);
    for (int j = 0; j < own.output_count(); ++j) {
      // A bound that is touched stays active, however faint its multiplier, until a step releases it.
      const double u = iterate.outputs[own.first_output + j];
      double& z = net[first_output() + own.first_output + j];
      if (u >= own.offers.upper[j]) z = std::max(-reduced_costs[j], 1e-30);
      if (u <= own.offers.lower[j]) z = std::min(-reduced_costs[j], -1e-30);
    }
  });
  list_inequalities(net);
  find_values();
}

Vector Program::by_quantity(const Vector& amounts) const {
  Vector sums;
  sum_by_quantity(sums, [&](auto part) { return amounts(part); });
  return sums;
}

void Program::by_inequality(int group, const Vector& amounts, Vector& out) const {
  const int first = group_starts_[group], n = banded_buses(group);
  if (n > 0) {
    const auto own = amounts.segment(intervals_[group].first_bus, n);
    out.segment(first, n) = own, out.segment(first + n, n) = -own;
  }
  for (int i = first + 2 * n, end = group_end(group); i < end; ++i)
    out[i] = inequalities_.sign[i] * amounts[inequalities_.at[i]];
}

Vector Program::net_multipliers() const {
  Vector net = by_quantity(iterate.multipliers);
  net.segment(first_row(), row_count()) += iterate.prices.tail(row_count());
  return net;
}

void Program::keep_net_multipliers() {
  const Vector net = by_quantity(iterate.multipliers);
  each_group([&](int group, auto part) {
    by_inequality(group, net, iterate.multipliers);
    iterate.multipliers(part) = iterate.multipliers(part).cwiseMax(0);
  });
}

void Program::put_outputs_on_bounds() {
  const Inequalities& list = inequalities_;
  each_interval([&](int t) {
    for (int i = group_starts_[t] + 2 * banded_buses(t); i < group_end(t); ++i) {
      const int j = list.at[i] - first_output();
      if (j >= 0 && (iterate.multipliers[i] > 0 || list.sign[i] * iterate.outputs[j] > list.bound[i]))
        iterate.outputs[j] = list.sign[i] * list.bound[i];
    }
  });
}

Binding Program::binding(int t, const Vector& net, const Vector& sides) const {
  const Interval& own = interval(t);
  const VoltageBand& band = own.grid->band;
  Binding found;
  auto keep = [&](int quantity, const Limit& limit) {
    found.quantities.push_back(quantity), found.limits.push_back(limit);
    found.multipliers.push_back(std::abs(net[quantity]) * price_unit(t));
  };
  for (int i : own.limits) {
    if (sides[first_limit() + i] != 0) keep(first_limit() + i, limits_[i].limit);
  }
  for (int i = 0, q = own.first_bus; i < own.bus_count(); ++i, ++q) {
    if (sides[q] > 0) keep(q, {kVoltage, i, 1, -1, band.upper[i], band.penalty});
    if (sides[q] < 0) keep(q, {kVoltage, i, -1, -1, -band.lower[i], band.penalty});
  }
  return found;
}

}  // namespace lmpcore
