#include "lmpcore/network.hpp"

#include <pybind11/complex.h>

#include "bindings.hpp"
#include "lmpcore/losses.hpp"
#include "lmpcore/outage_screen.hpp"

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
                       VectorView tap, VectorView shift, VectorView shunt_g, VectorView shunt_b) {
        return std::make_shared<Network>(to_indices(from), to_indices(to), r, x, b, tap, shift, shunt_g,
                                         shunt_b);
      }))
      .def("ybus", &Network::ybus, Unlocked())
      .def("flat", &linear_parts<&Network::flat>)
      .def("dc", &linear_parts<&Network::dc>)
      .def("fictitious_demand", &fictitious_demand, Unlocked());

  module.def(
      "screen_outages", [](RowMatrixView factors, const Indices& outages, VectorView flows,
                           VectorView ratings, const Indices& covered, double negligible, double margin) {
        const IndexVector lost = to_indices(outages), own = to_indices(covered);
        std::vector<double> excess;
        const auto found = unlocked(
            [&] { return screen_outages(factors, lost, flows, ratings, own, negligible, margin, excess); });
        return py::make_tuple(to_array(found), to_array(excess));
      });
}

}  // namespace lmpcore::python
