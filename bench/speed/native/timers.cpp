// Times taken inside C++, and the empty call that a step from Python is compared with.
// Engines arrive as checkpoints. All times are in seconds.

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <chrono>
#include <limits>
#include <map>
#include <string>
#include <vector>

#include "../peak.hpp"
#include "guard/engine.hpp"
#include "learner/engine.hpp"

namespace physmark::detail {
namespace {

namespace py = pybind11;
using Array = py::array_t<double, py::array::c_style>;

constexpr double kNever = std::numeric_limits<double>::infinity();

template <class Work>
double seconds(Work&& work) {
  const auto start = std::chrono::steady_clock::now();
  work();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

/// The time of one call, in the fastest of many batches.
template <class Work>
double least_seconds(Work&& work) {
  constexpr int kBatches = 40;
  constexpr int kCalls = 50;
  double least = kNever;
  for (int batch = 0; batch < kBatches; ++batch) {
    least = std::min(least, seconds([&] {
                       for (int call = 0; call < kCalls; ++call) {
                         work();
                         asm volatile("" ::: "memory");  // so that calls are not merged
                       }
                     }));
  }
  return least / kCalls;
}

template <class Engine>
Engine restored(const std::string& checkpoint) {
  return Engine::from_checkpoint(std::as_bytes(std::span(checkpoint)));
}

std::span<const double> row(const Array& readings, py::ssize_t index) {
  const py::ssize_t width = readings.shape()[1];
  return {readings.data() + index * width, static_cast<std::size_t>(width)};
}

/// The least time of each block of `block` steps, over `runs` equal runs, less the clock's own.
template <class Engine>
std::vector<double> block_times(const std::string& checkpoint, const Array& readings,
                                py::ssize_t block, int runs) {
  std::vector<double> times(static_cast<std::size_t>(readings.shape(0) / block), kNever);
  double clock = kNever;
  for (int run = 0; run < runs; ++run) {
    auto engine = restored<Engine>(checkpoint);
    py::ssize_t next = 0;
    for (double& least : times) {
      least = std::min(least, seconds([&] {
                         for (py::ssize_t i = 0; i < block; ++i) engine.step(row(readings, next++));
                       }));
      clock = std::min(clock, seconds([] {}));
    }
  }
  for (double& least : times) least -= clock;
  return times;
}

/// Multiply-adds a second when nothing but the arithmetic units limits them.
double peak_rate() {
  constexpr int kLinks = 1000;
  return kMultiplyAddsPerLink * kLinks / least_seconds([] { independent_multiply_adds(kLinks); });
}

}  // namespace

struct LearnerStages {
  /// Each stage of the step that takes `reading`, run over and over on its own.
  static std::map<std::string, double> time(const std::string& checkpoint, const Array& reading) {
    auto learner = restored<LearnerEngine>(checkpoint);
    auto& engine = std::get<PaperEngine>(learner.method_);
    const std::span y(reading.data(), static_cast<std::size_t>(reading.size()));
    const Poles previous = engine.model_.poles();
    engine.step(y);

    ShortHorizon& paper = std::get<ShortHorizon>(engine.horizon_);
    std::map<std::string, double> times;
    std::span<const double> polynomial;
    times["hankel"] = least_seconds([&] { polynomial = paper.hankel_.fit(paper.markov_.sums()); });
    times["roots"] = least_seconds([&] { paper.roots_.follow(polynomial, previous); });
    times["residues"] = least_seconds([&] { engine.model_.fit(previous, paper.markov_); });
    LikelihoodRatio& ratio = engine.likelihood_ratio_;
    DesignMatrices& matrices = engine.design_matrices_;
    times["matrices"] =
        least_seconds([&] { matrices.update(engine.model_, ratio.factorized_noise()); });
    times["eigenvector"] = least_seconds([&] {
      engine.designer_.solve(matrices.detection().matrix(), matrices.cost().matrix(), 1.0);
    });
    times["statistic"] = least_seconds([&] {
      ratio.set_noise(paper.noise_.covariance());
      ratio.set_response(engine.model_, engine.excitation_.direction());
      engine.statistic_ = ratio.evaluate(engine.reading_, engine.residual_);
    });
    times["reading"] = least_seconds([&] { engine.learn(engine.screen(y)); });
    times["watermark"] = least_seconds([&] {
      Excitation& excitation = engine.excitation_;
      excitation.draw(engine.variance_at(engine.steps_));
      paper.add_watermark(excitation);
      engine.probe_.add_watermark(excitation.direction().data(), excitation.weighted().data());
      engine.filter_.advance(engine.model_, excitation.watermark());
    });
    return times;
  }
};

}  // namespace physmark::detail

PYBIND11_MODULE(TIMERS_MODULE, module) {
  using namespace physmark::detail;
  module.def("empty_call", [](const Array& y) { return Array(y.size()); });
  module.def("learner_times", &block_times<LearnerEngine>);
  module.def("guard_times", &block_times<GuardEngine>);
  module.def("stage_times", &LearnerStages::time);
  module.def("peak_rate", &peak_rate);
}
