#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "common/checkpoint.hpp"
#include "common/random_source.hpp"
#include "guard/detection/monitor_bank.hpp"
#include "guard/identification/training_set.hpp"
#include "guard/refitter.hpp"
#include "guard/screening/screen.hpp"

namespace physmark::detail {

/// Saves `from` and loads that into `to`. `serialize` takes a part and an archive.
template <class Part, class Serialize>
void save_and_load(const Part& from, Part& to, Serialize serialize) {
  CheckpointWriter writer(CheckpointKind::guard);
  serialize(from, writer);
  const auto bytes = writer.finish();
  CheckpointReader reader(bytes, CheckpointKind::guard);
  serialize(to, reader);
  reader.finish();
}

template <class Part>
void save_and_load(const Part& from, Part& to) {
  save_and_load(from, to, [](auto& part, auto& archive) { Part::serialize(part, archive); });
}

/// Screened frames of y_i = gain_i · φ + noise of unit variance, with one input of ±1.
struct EchoingSensors {
  static constexpr Shape kShape{.outputs = 2, .inputs = 1, .lags = 4};
  static constexpr double kGain = 2.0;

  /// Ends the last step, and reads the next.
  void next() {
    if (clock.frame() >= 0) {
      random.fill_signs(watermark);
      screen.add_watermark(watermark, true, clock);
      clock.end_step();
      screen.end_hold(watermark, watermark, 1);
    }
    std::vector<double> y(2);
    random.fill_normal(y);
    for (std::size_t i = 0; i < y.size(); ++i) y[i] += gains[i] * watermark[0];
    screen.read(y, clock, {});
    clock.end_frame();
    const Sensors& sensors = frame().sensors;
    y = {sensors.filter(0).deviation(), sensors.filter(1).deviation()};
    history.readings.push(y.data());
  }
  [[nodiscard]] const Frame& frame() const { return screen.frame(); }

  /// Adds the rows of so many frames.
  void gather(TrainingSet& rows, int frames) {
    for (int k = 0; k < frames; ++k) {
      next();
      rows.add(frame(), {.history = history, .settled = true, .error = 1.0, .trusted = true}, {});
      rows.advance(kShape.work_per_step());
    }
  }
  /// The same, and makes them learned ones.
  void learn(TrainingSet& rows, int frames, double needed = kLeastMemory) {
    gather(rows, frames);
    while (!rows.cut()) gather(rows, 1);
    rows.admit(needed, frame());
    while (!rows.advance(kShape.work_per_step())) {
    }
  }

  std::vector<double> gains{kGain, kGain};
  std::vector<double> watermark{0.0};
  RandomSource random{11, Stream::plant_noise};
  FrameClock clock{kShape, 1};
  Screen screen{kShape};
  History history{kShape};
};

}  // namespace physmark::detail
