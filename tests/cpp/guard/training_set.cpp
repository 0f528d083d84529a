#include "guard/identification/training_set.hpp"

#include <cmath>

#include "check.hpp"
#include "guard/echoing_sensors.hpp"

namespace physmark::detail {
namespace {

using Change = TrainingSet::Change;

/// The gain of the first sensor that the rows show.
double gain_in(const Gram& rows) {
  const Index watermark = EchoingSensors::kShape.watermark_column(1, 0);
  return rows(EchoingSensors::kShape.reading_column(0, 0), watermark) / rows(watermark, watermark);
}

struct LearnedRows {
  LearnedRows() { plant.learn(rows, 1000); }

  /// With 1,000 rows the gain has a standard error of 0.03.
  [[nodiscard]] bool show(double gain) const {
    return std::abs(gain_in(rows.learned()) - gain) < 0.2;
  }

  EchoingSensors plant;
  TrainingSet rows{EchoingSensors::kShape};
};

TEST(rows_count_only_once_they_are_admitted) {
  LearnedRows set;
  set.plant.gains[0] = 0.0;
  set.plant.gather(set.rows, 5000);
  CHECK(set.show(EchoingSensors::kGain));
  set.plant.learn(set.rows, 0);
  CHECK(gain_in(set.rows.learned()) < 0.5);
}

TEST(a_late_proof_drops_the_unverified_rows_and_takes_no_more) {
  LearnedRows set;
  set.plant.gains[0] = 0.0;
  set.plant.gather(set.rows, 5000);
  CHECK(set.rows.follow({.overdue = 1, .late = 1}) == Change::discarded);
  set.plant.gather(set.rows, 5000);
  CHECK(set.rows.follow({.overdue = 1, .late = 1}) == Change::none && !set.rows.cut());
  CHECK(set.rows.follow({}) == Change::none);
  set.plant.gains[0] = EchoingSensors::kGain;
  set.plant.learn(set.rows, 1000);
  CHECK(set.show(EchoingSensors::kGain));
}

TEST(provisional_rows_stay_only_if_a_model_of_them_has_proved_itself) {
  for (const bool proved : {false, true}) {
    LearnedRows set;
    const auto revision = set.rows.revision();
    CHECK(set.rows.follow({.relearning = 1}) == Change::set_aside);
    CHECK(set.rows.revision() != revision);
    set.plant.gains[0] = -1.0;
    set.plant.learn(set.rows, 1000);
    CHECK(set.show(-1.0) && gain_in(set.rows.verified()) > 1.5);
    set.rows.follow({.model_replaced = proved, .model_cleared = !proved});
    CHECK(!set.rows.provisional() && set.show(proved ? -1.0 : EchoingSensors::kGain));
  }
}

TEST(settled_models_with_plenty_of_rows_learn_from_a_quarter_that_stands_for_all) {
  LearnedRows set;
  set.plant.learn(set.rows, 3000, 500.0);
  set.plant.learn(set.rows, 1000, 500.0);
  const Tally before = set.rows.learned().tally();
  const double old_weight = set.rows.learned().weight();
  set.rows.cut(true);
  set.plant.gains[0] = 0.0;
  set.plant.gather(set.rows, 3100);
  while (!set.rows.cut(true)) set.plant.gather(set.rows, 1);
  const double keep = set.rows.admit(kLeastMemory, set.plant.frame());
  while (!set.rows.advance(kLeastWorkPerStep)) {
  }
  const Tally& after = set.rows.learned().tally();
  const double rows = after.rows - keep * before.rows;
  const double weight = set.rows.learned().weight() - keep * old_weight;
  const double squares = after.squared_weights - keep * keep * before.squared_weights;
  CHECK(std::abs(rows - 3100.0) < 62.0 && std::abs(weight / rows - 1.0) < 0.05);
  CHECK(std::abs(weight * weight / squares - 800.0) < 40.0);
  CHECK(set.show(EchoingSensors::kGain * keep * old_weight / set.rows.learned().weight()));
}

TEST(a_checkpoint_has_the_provisional_rows_and_the_verified_ones) {
  LearnedRows set;
  set.rows.follow({.relearning = 1});
  set.plant.gains[0] = -1.0;
  set.plant.learn(set.rows, 1000);
  TrainingSet loaded(EchoingSensors::kShape);
  save_and_load(set.rows, loaded,
                [](auto& rows, auto& archive) { TrainingSet::serialize(rows, 0, archive); });
  CHECK(gain_in(loaded.learned()) == gain_in(set.rows.learned()));
  loaded.return_to_verified();
  CHECK(gain_in(loaded.learned()) == gain_in(set.rows.verified()));
}

}  // namespace
}  // namespace physmark::detail
