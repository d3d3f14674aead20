#include "bindings.hpp"
#include "lmpcore/dispatch/offers.hpp"
#include "lmpcore/network/flat_equations.hpp"

namespace lmpcore::python {

// Most of these calls take microseconds, less than handing the interpreter's lock to another thread would.
void bind_flat(py::module_& module) {
  module.def("largest", [](VectorView values) { return largest(values); });
  py::class_<FlatEquations>(module, "FlatEquations")
      .def(py::init(
          [](const Network& network, const LinearNetwork& parts, bool magnitudes, const LimitArray& limits) {
            return FlatEquations(network, parts, magnitudes, to_limits(limits));
          }))
      .def("evaluate", &FlatEquations::evaluate)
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
