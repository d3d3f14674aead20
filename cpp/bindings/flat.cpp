#include <pybind11/stl.h>

#include "bindings.hpp"
#include "lmpcore/dispatch/reduced_qp.hpp"
#include "lmpcore/network/flat_equations.hpp"

namespace lmpcore::python {
namespace {

void bind_table(py::module_& module) {
  py::class_<Table>(module, "Table")
      .def(py::init([](const py::object& transposed, Vector lower, Vector upper, Vector penalty) {
        Table table{to_sparse(transposed), lower, upper, penalty};
        table.require_consistent();
        return table;
      }))
      .def("values", &Table::values)
      .def("charges", &Table::charges)
      .def("check", [](const Table& table, VectorView values, VectorView multipliers, double scale) {
        const Errors e = table.check(values, multipliers, scale);
        return std::make_tuple(e.balance, e.limits, e.optimality);
      });
}

void bind_stage(py::module_& module) {
  auto make = [](const SparseLU& lu, const Indices& references, const Indices& magnitudes,
                 const Indices& free, const Offers& offers) {
    return new Stage(lu, to_indices(references), to_indices(magnitudes), to_indices(free), offers);
  };
  auto add_limits = [](Stage& stage, const LimitArray& array, const py::object& gradients,
                       VectorView values) {
    const std::vector<Limit> limits = to_limits(array);
    const SparseMatrix own = to_sparse(gradients);
    unlocked([&] { stage.add_limits(limits, own, values); });
  };
  auto move_to = [](Stage& stage, const Offers& offers, VectorView consumption, VectorView demand,
                    VectorView values, VectorView state, VectorView outputs, VectorView prices,
                    const LimitArray& limits, VectorView multipliers) {
    stage.move_to(offers, {state, outputs, prices, to_limits(limits), multipliers},
                  offers.mismatch(consumption, demand, outputs), values);
  };
  using Dense = py::array_t<double, py::array::c_style>;
  auto set_curvature = [](Stage& stage, const py::object& whole,
                          const std::vector<std::pair<double, Dense>>& given) {
    std::vector<std::pair<double, RowMatrixView>> reduced;
    reduced.reserve(given.size());
    for (const auto& [weight, part] : given) {
      require_size(part.ndim(), 2, "the shape of a Hessian");
      reduced.emplace_back(weight, Eigen::Map<const RowMatrix>(part.data(), part.shape(0), part.shape(1)));
    }
    stage.set_curvature(to_sparse(whole), reduced);
  };
  py::class_<Stage>(module, "Stage")
      .def(py::init(make), py::keep_alive<1, 2>())
      .def("set_balances", &Stage::set_balances)
      .def("set_curvature", set_curvature)
      .def("add_limits", add_limits)
      .def("move_to", move_to);
}

void bind_qp(py::module_& module) {
  auto make = [](const py::tuple& stages, Vector weights) {
    return new ReducedQp(stages.cast<std::vector<Stage*>>(), weights);
  };
  auto extend = [](ReducedQp& qp, const Table& table,
                   const std::vector<std::pair<Indices, py::object>>& given) {
    std::vector<std::pair<IndexVector, SparseMatrix>> flows;
    for (const auto& [columns, gradients] : given)
      flows.emplace_back(to_indices(columns), gradients.is_none() ? SparseMatrix() : to_sparse(gradients));
    unlocked([&] { qp.extend(table, flows); });
  };
  auto vectors = [](const ReducedQp& qp) {
    const auto [gradient, left, right] = qp.constants();
    return std::make_tuple(qp.diagonal, gradient, right, qp.lower, qp.upper, left, qp.unknowns);
  };
  auto solve = [](ReducedQp& qp) {
    const ActiveSetResult result = qp.solve();
    return std::make_pair(result.solved, result.degenerate);
  };
  auto trial = [](ReducedQp& qp) {
    auto [found, of_table] = qp.trial();
    py::list parts;
    for (Dispatch& each : found) {
      parts.append(py::make_tuple(std::move(each.state), std::move(each.outputs), std::move(each.prices),
                                  to_array(each.limits), std::move(each.multipliers)));
    }
    return py::make_tuple(parts, std::move(of_table), largest(qp.unknowns.tail(qp.height())));
  };
  py::class_<ReducedQp>(module, "ReducedQp")
      .def(py::init(make), py::keep_alive<1, 2>())
      .def("extend", extend)
      .def("pose", &ReducedQp::pose)
      .def("vectors", vectors)
      .def("rows", &ReducedQp::rows)
      .def("hessians", &ReducedQp::hessians)
      .def("take_changed", &ReducedQp::take_changed)
      .def("set_unknowns",
           [](ReducedQp& qp, VectorView unknowns) {
             require_size(unknowns.size(), qp.unknowns.size(), "the unknowns");
             qp.unknowns = unknowns;
           })
      .def("solve", solve, Unlocked())
      .def("trial", trial);
}

}  // namespace

// Most of these calls take microseconds, less than handing the interpreter's lock to another thread would.
void bind_flat(py::module_& module) {
  bind_table(module), bind_stage(module), bind_qp(module);
  module.def(
      "solve_active_set",
      [](RowMatrixView hessian, VectorView diagonal, RowMatrixView rows, VectorView constant,
         VectorView lower, VectorView upper, VectorView start) {
        ActiveSetResult result = solve_active_set(hessian, diagonal, rows, constant, lower, upper, start);
        return std::make_tuple(std::move(result.z), result.solved, result.degenerate, result.pivots);
      },
      Unlocked());
  module.def("largest", [](VectorView values) { return largest(values); });
  py::class_<FlatEquations>(module, "FlatEquations")
      .def(py::init(
          [](const Network& network, const LinearNetwork& parts, bool magnitudes, const LimitArray& limits) {
            return FlatEquations(network, parts, magnitudes, to_limits(limits));
          }))
      .def("evaluate", &FlatEquations::evaluate)
      .def("flow_gradient", &FlatEquations::flow_gradient)
      .def("values", [](const FlatEquations& equations, VectorView quantities,
                        const LimitArray& limits) { return equations.values(quantities, to_limits(limits)); })
      .def("reached", [](const FlatEquations& equations, VectorView quantities,
                         double touch) { return to_array(equations.reached(quantities, touch)); })
      .def("gradients", [](const FlatEquations& equations,
                           const LimitArray& limits) { return equations.gradients(to_limits(limits)); })
      .def("lagrangian_gradient", [](const FlatEquations& equations, VectorView prices,
                                     const LimitArray& limits, VectorView multipliers) {
        return equations.lagrangian_gradient(prices, to_limits(limits), multipliers);
      });

  py::class_<Offers>(module, "Offers")
      .def(py::init(
          [](const py::object& columns, Vector lower, Vector upper, Vector linear, Vector quadratic) {
            Offers offers{to_sparse(columns), lower, upper, linear, quadratic};
            offers.require_consistent();
            return offers;
          }))
      .def("mismatch", &Offers::mismatch)
      .def("reduced_costs", &Offers::reduced_costs)
      .def("cost", &Offers::cost)
      .def("merit_order", [](const Offers& offers, const Indices& units, double load,
                             double big_m) { return offers.merit_order(to_indices(units), load, big_m); })
      .def("check", [](const Offers& offers, VectorView outputs, VectorView demand, VectorView consumption,
                       VectorView reduced_costs, const LimitArray& array, VectorView multipliers,
                       VectorView values, VectorView unpaid_values, double scale) {
        const std::vector<Limit> limits = to_limits(array);
        const Errors e = check_answer(
            offers, {outputs, demand, consumption, reduced_costs, limits, multipliers, values, unpaid_values},
            scale);
        return std::make_tuple(e.balance, e.limits, e.optimality);
      });
}

}  // namespace lmpcore::python
