// The values and gradients of a Program at its iterate. program.cpp has its structure.
#include <algorithm>
#include <utility>

#include "lmpcore/dispatch/program.hpp"

namespace lmpcore {

void Program::evaluate() {
  linearised_ = false, searched_share_ = -1;
  each_interval([&](int t) {
    Interval& own = intervals_[t];
    own.point.move_to(own.states(iterate.state));
    own.states(mismatch_) =
        own.offers.mismatch(own.point.consumption(), own.demand, own.outputs(iterate.outputs));
    quantities_.segment(own.first_bus, own.bus_count()) = own.point.state().tail(own.bus_count());
    for (int i : own.limits)
      quantities_[first_limit() + i] = limit_value(limits_[i]) + limits_[i].limit.bound;
  });
  quantities_.segment(first_output(), output_count()) = iterate.outputs;
  auto rows = quantities_.segment(first_row(), row_count());
  rows = rows_.terms.leftCols(output_count()) * iterate.outputs;
  for (const Interval& own : intervals_) {
    for (const FlowTerm& term : own.flow_terms) rows[term.row] += term.weight * own.point.flow(term.branch);
  }
  for (int r = 0; r < row_count(); ++r)
    mismatch_[2 * bus_count_ + r] = is_equation(r) ? rows[r] - rows_.upper[r] : 0;
  find_values();
}

void Program::find_values() {
  each_group([&](int group, auto part) {
    by_inequality(group, quantities_, values_);
    values_(part) -= inequalities_.bound(part);
  });
}

void Program::linearise() {
  if (std::exchange(linearised_, true)) return;
  each_interval([&](int t) {
    const Interval& own = intervals_[t];
    for (int i : own.limits) slopes_[i] = own.point.slope(limits_[i].limit);
    own.point.price_gradient(own.states(iterate.prices), own.states(state_gradient_));
    own.outputs(output_gradient_) =
        own.offers.reduced_costs(own.states(iterate.prices), own.outputs(iterate.outputs));
  });
}

void Program::gradient(int t, const Vector& net, Vector& in_state, Vector& in_outputs) const {
  in_state = intervals_[t].states(state_gradient_), in_outputs = intervals_[t].outputs(output_gradient_);
  add_gradient(t, slopes_, net, net.tail(net.size() - first_row()), in_state, in_outputs);
}

void Program::add_gradient(int t, const std::vector<Slope<double>>& slopes, const Vector& amounts,
                           VectorView tail, Vector& in_state, Vector& in_outputs) const {
  const Interval& own = intervals_[t];
  const auto of_rows = tail.head(row_count());
  in_state.tail(own.bus_count()) += amounts.segment(own.first_bus, own.bus_count());
  in_outputs += amounts.segment(first_output() + own.first_output, own.output_count());
  if (row_count() > 0)
    in_outputs.noalias() +=
        rows_.terms.middleCols(own.first_output, own.output_count()).transpose() * of_rows;
  for (const FlowTerm& term : own.flow_terms) {
    if (of_rows[term.row] == 0) continue;
    own.point.scatter(term.branch, term.weight * of_rows[term.row], own.point.flow_slope(term.branch),
                      in_state);
  }
  for (int i : own.limits) {
    const double amount = tail[row_count() + i];
    const Limit& limit = limits_[i].limit;
    if (amount == 0) continue;
    own.point.scatter(limit.element, amount, slopes[i], in_state);
    if (limit.slack >= 0) in_outputs[limit.slack] -= amount;
  }
  in_outputs = (own.offers.lower.array() < own.offers.upper.array()).select(in_outputs, 0);
}

void Program::quantity_change(const std::vector<Slope<double>>& slopes, const Vector& state_step,
                              const Vector& output_step, Vector& change) const {
  change.resize(quantity_count());
  auto rows = change.segment(first_row(), row_count());
  in_turn(interval_count() + 1, [&](int turn) {
    if (turn == 0) {
      rows.noalias() = rows_.terms.leftCols(output_count()) * output_step;
      for (const Interval& own : intervals_) {
        const double* step = own.states(state_step).data();
        for (const FlowTerm& term : own.flow_terms)
          rows[term.row] +=
              term.weight * own.point.gather(term.branch, own.point.flow_slope(term.branch), step);
      }
      return;
    }
    const Interval& own = intervals_[turn - 1];
    const auto step = own.states(state_step);
    change.segment(own.first_bus, own.bus_count()) = step.tail(own.bus_count());
    change.segment(first_output() + own.first_output, own.output_count()) = own.outputs(output_step);
    for (int i : own.limits) {
      const Limit& limit = limits_[i].limit;
      change[first_limit() + i] = own.point.gather(limit.element, slopes[i], step.data()) -
                                  (limit.slack < 0 ? 0 : output_step[own.first_output + limit.slack]);
    }
  });
}

double Program::optimality_error() const {
  const Vector net = net_multipliers();
  Vector errors(interval_count()), dearest(interval_count() + 1);
  dearest[interval_count()] = largest(iterate.prices.tail(row_count()));
  each_interval([&](int t) {
    dearest[t] = largest(intervals_[t].states(iterate.prices));
    Vector in_state, in_outputs;
    gradient(t, net, in_state, in_outputs);
    errors[t] =
        std::max(intervals_[t].point.stationarity(in_state), largest(in_outputs)) / intervals_[t].weight;
  });
  return largest(errors) / std::max(1.0, largest(dearest) / 10);
}

Errors Program::errors() const {
  const auto z = iterate.multipliers.array(), values = values_.array();
  double limits = 0;
  for (int i = 0; i < inequality_count(); ++i) {
    if (z[i] > 0 || values[i] > 0)
      limits = std::max({limits, z[i] < penalty()[i] ? values[i] : 0, z[i] > 0 ? -values[i] : 0});
  }
  return {largest(mismatch_), limits, optimality_error()};
}

double Program::cost() const {
  double total = 0;
  for (const Interval& own : intervals_) total += own.offers.cost(own.outputs(iterate.outputs));
  return total;
}

double Program::step_size(const Vector& state_step) const {
  Vector sizes(interval_count());
  each_interval([&](int t) { sizes[t] = intervals_[t].point.step_size(intervals_[t].states(state_step)); });
  return largest(sizes);
}

}  // namespace lmpcore
