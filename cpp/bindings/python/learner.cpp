#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <functional>
#include <memory>
#include <utility>
#include <vector>

#include "bound.hpp"
#include "common/avx512.hpp"
#include "learner/engine.hpp"
#include "physmark/limits.hpp"

namespace physmark::detail {
namespace {

using BoundLearner = Bound<LearnerEngine>;

template <class Scalar>
py::array_t<Scalar> shaped_array(const std::vector<Scalar>& values, std::vector<Index> shape) {
  return py::array_t<Scalar>(std::move(shape), values.data());
}

py::array_t<double> symmetric_array(const Matrix& matrix) {
  return py::array_t<double>({matrix.rows(), matrix.cols()}, matrix.data());
}

/// Adds a property that is `read(engine)`.
template <class Read>
void def_learner_property(py::class_<BoundLearner>& learner, const char* name, const char* doc,
                          Read read) {
  learner.def_property_readonly(
      name, [read](const BoundLearner& self) { return std::invoke(read, self.get()); }, doc);
}

/// The same for a count. All of them share one instance of the binding's templates.
void def_count(py::class_<BoundLearner>& learner, const char* name, const char* doc,
               std::uint64_t (*read)(const LearnerEngine&)) {
  def_learner_property(learner, name, doc, read);
}

void def_learner_estimates(py::class_<BoundLearner>& learner) {
  def_learner_property(
      learner, "covariance", "U_k: what the watermark just returned was drawn from.",
      [](const LearnerEngine& engine) {
        return shaped_array(engine.covariance(), {engine.n_inputs(), engine.n_inputs()});
      });
  def_learner_property(
      learner, "optimal_covariance", "U_(k,*): the best covariance for the current model.",
      [](const LearnerEngine& engine) {
        return shaped_array(engine.optimal_covariance(), {engine.n_inputs(), engine.n_inputs()});
      });
  def_learner_property(
      learner, "noise_covariance", "𝒲_k: the covariance of the readings, less the watermark's.",
      [](const LearnerEngine& engine) {
        return shaped_array(engine.noise_covariance(), {engine.n_outputs(), engine.n_outputs()});
      });
  def_learner_property(learner, "markov", "H_(k,τ), shape (lags, n_outputs, n_inputs).",
                       [](const LearnerEngine& engine) {
                         return shaped_array(
                             engine.markov(),
                             {engine.settings().lags, engine.n_outputs(), engine.n_inputs()});
                       });
  def_learner_property(learner, "poles", "λ_i of the last stable fit: complex, shape (order,).",
                       [](const LearnerEngine& engine) {
                         return shaped_array(engine.poles(), {engine.progress().order});
                       });
  def_learner_property(
      learner, "residues", "Ω_i of the last stable fit: complex, (order, n_outputs, n_inputs).",
      [](const LearnerEngine& engine) {
        return shaped_array(engine.residues(),
                            {engine.progress().order, engine.n_outputs(), engine.n_inputs()});
      });
  learner.def("_estimates", [](const BoundLearner& self) {
    const LearnerEngine& engine = self.get();
    py::dict matrices;
    const DesignEstimates design = engine.design();
    matrices["noise_covariance"] = symmetric_array(design.noise.matrix());
    matrices["response_covariance"] = symmetric_array(design.response.matrix());
    matrices["tested_response"] = symmetric_array(design.tested_response.matrix());
    matrices["detection_matrix"] = symmetric_array(design.detection.matrix());
    matrices["cost_matrix"] = symmetric_array(design.cost.matrix());
    matrices["cost"] = symmetric_array(engine.settings().cost);
    return matrices;
  });
}

py::dict report_fields(const LearnerReport& report) {
  py::dict fields;
  fields["problems"] = report.problems;
  for (const auto& [name, value] : {std::pair{"false_alarm_rate", report.false_alarm_rate},
                                    {"observed_rate", report.observed_rate},
                                    {"detection_ratio", report.detection_ratio},
                                    {"spend_ratio", report.spend_ratio},
                                    {"offset", report.offset},
                                    {"noise_share", report.noise_share},
                                    {"misfit_share", report.misfit_share},
                                    {"tail_share", report.tail_share},
                                    {"change_share", report.change_share}}) {
    fields[name] = value;
  }
  return fields;
}

}  // namespace

void bind_learner(py::module_& module) {
  py::class_<BoundLearner> learner(module, "Learner");
  learner.def(py::init([](std::size_t n_outputs, std::size_t n_inputs, std::size_t order,
                          double budget, std::vector<double> cost, double beta, double exploration,
                          std::size_t refit_every, std::optional<std::uint64_t> seed,
                          std::optional<std::size_t> lags, std::optional<std::uint64_t> memory,
                          bool center, bool paper) {
    return std::make_unique<BoundLearner>(LearnerEngine(
        {n_outputs, n_inputs, order, budget, std::move(cost), beta, exploration, refit_every, seed,
         lags, memory, center, paper ? LearnerMethod::paper : LearnerMethod::automatic}));
  }));
  def_step(learner);
  def_checkpoint(learner);
  learner.def(
      "freeze", [](BoundLearner& self) { self.get().freeze(); },
      "Stop learning for good and, if there is a model, exploring too. The statistic goes on.");
  def_count(learner, "order", "Number of poles of the model; 0 until it has chosen them.",
            [](const LearnerEngine& engine) -> std::uint64_t { return engine.progress().order; });
  def_count(
      learner, "dead_time", "Steps d by which the model waits: H_(d+τ) = Σ λ_i^τ Ω_i.",
      [](const LearnerEngine& engine) -> std::uint64_t { return engine.progress().dead_time; });
  def_count(learner, "lags", "Number of Markov parameters that it keeps.",
            [](const LearnerEngine& engine) -> std::uint64_t { return engine.settings().lags; });
  def_count(learner, "steps", "Number of calls of `step`.",
            [](const LearnerEngine& engine) { return engine.progress().steps; });
  def_count(learner, "skipped", "Number of readings with a missing or wild value.",
            [](const LearnerEngine& engine) { return engine.progress().skipped; });
  def_count(learner, "restarts", "Number of times that it started again on a changed plant.",
            [](const LearnerEngine& engine) { return engine.progress().restarts; });
  def_learner_property(learner, "budget", "δ: the cost that the watermark may add to a step.",
                       [](const LearnerEngine& engine) { return engine.settings().budget; });
  def_learner_property(learner, "fit_age",
                       "Learning steps since the last stable fit, or None if none has come.",
                       &LearnerEngine::fit_age);
  def_learner_property(learner, "statistic", "g_k of the last reading that was not skipped.",
                       &LearnerEngine::statistic);
  def_learner_property(learner, "spend",
                       "The estimated cost a step, with exploration until it is frozen.",
                       &LearnerEngine::spend);
  def_learner_property(learner, "_frozen", "",
                       [](const LearnerEngine& engine) { return engine.progress().frozen; });
  def_learner_property(learner, "_paper", "",
                       [](const LearnerEngine& engine) { return engine.settings().paper; });
  def_learner_estimates(learner);
  learner.def("_threshold",
              [](const BoundLearner& self, double rate) { return self.get().threshold(rate); });
  learner.def("_check", [](const BoundLearner& self) { return report_fields(self.get().check()); });
  module.attr("MAX_LAGS") = kMaxLags;
  module.def("allow_avx512", &avx512::allow);
  module.def("uses_avx512", &avx512::in_use);
}

}  // namespace physmark::detail
