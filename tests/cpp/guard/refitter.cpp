#include "guard/refitter.hpp"

#include <cmath>
#include <optional>

#include "check.hpp"
#include "guard/echoing_sensors.hpp"

namespace physmark::detail {
namespace {

struct Refit {
  static constexpr Shape kShape = EchoingSensors::kShape;

  Refit() { plant.learn(rows, 2000); }

  [[nodiscard]] Refitter::Inputs inputs() { return {rows, plant.frame(), dead_times, monitors}; }
  std::optional<Offer> next_offer() {
    while (refitter.busy(rows)) {
      if (auto offer = refitter.advance(inputs(), policy, kLeastWorkPerStep)) return offer;
    }
    return std::nullopt;
  }
  void trust_joint_model() {
    refitter.start(inputs());
    monitors.take(*next_offer());
    for (int k = 0; k < 500; ++k) {
      plant.next();
      monitors.start_frame();
      monitors.test(plant.frame(), plant.clock, kInfinity);
    }
    CHECK(monitors.joint().has_model());
  }

  EchoingSensors plant;
  TrainingSet rows{kShape};
  DeadTimes dead_times{kShape};
  MonitorBank monitors{kShape, 1e6};
  WatermarkPolicy policy{kShape, {.n_outputs = 2, .n_inputs = 1, .amplitude = {1.0}}};
  Refitter refitter{kShape};
};

/// With 2,000 rows, a weight has a standard error of 0.02.
bool has_the_gain(const std::optional<Offer>& offer) {
  return offer && std::abs(offer->model.watermark_weights(0, 0) - EchoingSensors::kGain) < 0.1;
}

TEST(only_the_joint_model_is_offered_until_it_is_trusted) {
  Refit refit;
  refit.refitter.start(refit.inputs());
  const auto offer = refit.next_offer();
  CHECK(has_the_gain(offer) && !offer->channel && offer->equalizer.rows > 0);
  CHECK(!refit.next_offer());
}

TEST(then_each_channel_gets_an_offer_in_turn) {
  Refit refit;
  refit.trust_joint_model();
  refit.refitter.start(refit.inputs(), false);
  for (const Index channel : {0, 1}) {
    const auto offer = refit.next_offer();
    CHECK(has_the_gain(offer) && offer->channel == channel);
  }
  CHECK(!refit.next_offer());
}

TEST(a_new_revision_of_the_rows_ends_a_refit) {
  Refit refit;
  refit.refitter.start(refit.inputs());
  CHECK(refit.refitter.busy(refit.rows));
  refit.rows.return_to_verified();
  CHECK(!refit.refitter.busy(refit.rows));
  CHECK(!refit.refitter.advance(refit.inputs(), refit.policy, 1'000'000));
}

TEST(the_refit_for_a_lost_sensor_outlasts_a_revision_and_a_checkpoint) {
  Refit refit;
  refit.trust_joint_model();
  Refitter saved(Refit::kShape);
  saved.note_lost_sensor();
  save_and_load(saved, refit.refitter);
  refit.rows.return_to_verified();
  const auto offer = refit.next_offer();
  CHECK(has_the_gain(offer) && offer->for_trusted);
}

}  // namespace
}  // namespace physmark::detail
