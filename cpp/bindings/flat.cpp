#include "bindings.hpp"
#include "lmpcore/constant_pass.hpp"
#include "lmpcore/flat_equations.hpp"
#include "lmpcore/offers.hpp"

namespace lmpcore::python {

// Most of these calls take microseconds, less than handing the interpreter's lock to another thread would.
void bind_flat(py::module_& module) {
  module.def("finite", [](VectorView values) { return std::isfinite(values.sum()); });
  py::class_<FlatEquations>(module, "FlatEquations")
      .def(
          py::init([](const Network& network, const py::object& balance, Vector balance_offset,
                      const py::object& flow, Vector flow_offset, bool magnitudes, const LimitArray& limits) {
            return FlatEquations(network, {to_sparse(balance), to_sparse(flow), balance_offset, flow_offset},
                                 magnitudes, to_limits(limits));
          }))
      .def("evaluate", &FlatEquations::evaluate)
      .def("excess", [](const FlatEquations& equations, VectorView quantities,
                        const LimitArray& limits) { return equations.excess(quantities, to_limits(limits)); })
      .def("reached", [](const FlatEquations& equations, VectorView quantities,
                         double touch) { return to_array(equations.reached(quantities, touch)); })
      .def("gradients", [](const FlatEquations& equations,
                           const LimitArray& limits) { return equations.gradients(to_limits(limits)); })
      .def("lagrangian_gradient", [](const FlatEquations& equations, VectorView prices,
                                     const LimitArray& limits, VectorView multipliers) {
        return equations.lagrangian_gradient(prices, to_limits(limits), multipliers);
      });

  py::class_<ConstantPass>(module, "ConstantPass")
      .def(py::init([](const SparseLU& lu, const Indices& references, const Indices& magnitudes,
                       const py::object& columns, RowMatrix rows, RowMatrix responses,
                       const LimitArray& watched) {
             return ConstantPass(lu, {to_indices(references), to_indices(magnitudes), to_sparse(columns),
                                      rows, responses, to_limits(watched)});
           }),
           py::keep_alive<1, 2>())
      .def("run",
           [](const ConstantPass& pass, const Offers& offers, double price_scale, double hard,
              VectorView consumption, VectorView demand, VectorView excess, VectorView state,
              VectorView outputs, VectorView prices, VectorView multipliers) -> py::object {
             Dispatch point{state, outputs, prices, multipliers};
             const ActiveSetResult result = unlocked([&] {
               return pass.run(offers, price_scale, hard, offers.mismatch(consumption, demand, outputs),
                               excess, point);
             });
             if (!result.solved) return py::none();
             std::vector<Limit> binding;
             std::vector<double> forces;
             for (int i = 0; i < point.multipliers.size(); ++i) {
               if (point.multipliers[i] > 0)
                 binding.push_back(pass.watched()[i]), forces.push_back(point.multipliers[i]);
             }
             return py::make_tuple(std::move(point.state), std::move(point.outputs), std::move(point.prices),
                                   to_array(binding), to_array(forces), result.degenerate);
           });

  py::class_<Offers>(module, "Offers")
      .def(py::init(
          [](const py::object& columns, Vector lower, Vector upper, Vector linear, Vector quadratic) {
            Offers offers{to_sparse(columns), lower, upper, linear, quadratic};
            offers.require_consistent();
            return offers;
          }))
      .def("mismatch", &Offers::mismatch)
      .def("gains", &Offers::gains)
      .def("cost", &Offers::cost)
      .def("check",
           [](const Offers& offers, VectorView outputs, VectorView prices, VectorView demand,
              VectorView consumption, VectorView state_gradient, const LimitArray& array,
              VectorView multipliers, VectorView excess, VectorView unpaid_excess, double price_scale) {
             const std::vector<Limit> limits = to_limits(array);
             const Errors e = check_answer(offers,
                                           {outputs, prices, demand, consumption, state_gradient, limits,
                                            multipliers, excess, unpaid_excess},
                                           price_scale);
             return std::make_tuple(e.balance, e.limits, e.optimality);
           });
}

}  // namespace lmpcore::python
