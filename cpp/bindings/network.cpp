#include "lmpcore/network/network.hpp"

#include <pybind11/complex.h>

#include "bindings.hpp"
#include "lmpcore/network/losses.hpp"
#include "lmpcore/network/outage_screen.hpp"

namespace lmpcore::python {
namespace {

template <LinearNetwork (Network::*build)() const>
py::tuple linear_parts(const Network& network) {
  const LinearNetwork parts = unlocked([&] { return (network.*build)(); });
  return py::make_tuple(parts.balance, parts.balance_offset, parts.flow, parts.flow_offset);
}

}  // namespace

void bind_network(py::module_& module) {
  py::class_<Network, std::shared_ptr<Network>>(module, "Network")
      .def(py::init([](const Indices& from, const Indices& to, VectorView r, VectorView x, VectorView b,
                       VectorView tap, VectorView shift, VectorView shunt_g, VectorView shunt_b,
                       VectorView dc_x) {
        return std::make_shared<Network>(to_indices(from), to_indices(to), r, x, b, tap, shift, shunt_g,
                                         shunt_b, dc_x);
      }))
      .def("ybus", &Network::ybus, Unlocked())
      .def("flat", &linear_parts<&Network::flat>)
      .def("dc", &linear_parts<&Network::dc>)
      .def("fictitious_demand", &fictitious_demand, Unlocked());

  module.def(
      "screen_outages", [](RowMatrixView factors, const Indices& starts, VectorView amounts, VectorView flows,
                           VectorView ratings, const Indices& covered, double negligible, double margin) {
        const IndexVector first = to_indices(starts), own = to_indices(covered);
        const Overloads found = unlocked(
            [&] { return screen_outages(factors, first, amounts, flows, ratings, own, negligible, margin); });
        return py::make_tuple(to_array(found.contingency), to_array(found.branch), to_array(found.flow));
      });
}

}  // namespace lmpcore::python
