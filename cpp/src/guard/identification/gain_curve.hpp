#pragma once

#include <algorithm>
#include <cstddef>
#include <optional>
#include <vector>

#include "guard/averages.hpp"

namespace physmark::detail {

/// One input's gain as a function of its operating point, relative to the model.
///
/// The points fall into cells of equal width, and each cell has a straight line, fitted by least
/// squares. The width starts small, and doubles when the cells run out. New samples of a cell count
/// only once they show an echo by themselves, which readings that do not know the watermark cannot.
/// Where the echo comes and goes, the gain is lowered, so that its absences raise no alarm.
class GainCurve {
 public:
  static constexpr std::size_t kMostCells = 16;

  explicit GainCurve(std::size_t most_cells = kMostCells) : cells_(most_cells) {}

  struct Estimate {
    double gain;
    bool settled;  // known well enough to learn no more
    bool wavers;   // so much that the gain has been halved
  };

  /// None at a point where no echo has been shown.
  [[nodiscard]] std::optional<Estimate> estimate(double point) const;
  [[nodiscard]] bool empty() const {
    return std::none_of(cells_.data(), cells_.data() + count_, known);
  }

  /// Takes each frame's point, to find the first width.
  void follow(double point) noexcept;
  /// Takes a sample whose mean is the gain times its `information`, which is also its variance.
  void add(double point, double information, double matched) noexcept;
  /// In an `alarm`, also a gain that rests on a first batch alone, which may have missed that the
  /// echo comes and goes.
  void discard_unverified(bool alarm) noexcept;
  /// Keeps the width.
  void forget_gains() noexcept { count_ = 0; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive);

 private:
  /// Over samples at x, from 0 to 1 across the cell.
  struct Sums {
    void add(const Sums& other) noexcept;
    /// Makes them those of the left or the right half of a cell twice as wide.
    void halve(bool right) noexcept;
    [[nodiscard]] bool shows_echo(double standard_errors) const {
      return square(matched) > square(standard_errors) * matched_squared;
    }
    [[nodiscard]] std::optional<Estimate> estimate(double at) const;

    double frames = 0.0;
    double information = 0.0;
    double x = 0.0;          // information · x
    double x_squared = 0.0;  // information · x²
    double matched = 0.0;
    double x_matched = 0.0;
    double matched_squared = 0.0;
    double lowest = 1.0;  // x
    double highest = 0.0;
    // The samples are also summed in blocks, whose gains show whether the echo comes and goes.
    double blocks = 0.0;
    double block_energy = 0.0;  // matched² / information, of each
  };
  struct Block {
    double frames = 0.0;
    double information = 0.0;
    double matched = 0.0;
  };
  struct Cell {
    /// Makes the newest samples a block.
    void end_block() noexcept;

    double index = 0.0;  // a whole number of widths from the origin
    Sums verified = {};
    Sums fresh = {};
    Block block = {};      // the newest samples
    bool scouted = false;  // whether earlier samples, since dropped, showed an echo
    bool wavered = false;  // whether one that came and went
  };

  static bool known(const Cell& cell) { return cell.verified.frames > 0.0; }
  /// In widths from the origin.
  [[nodiscard]] double position(double point) const;
  /// Null if there is no room for one on this frame.
  Cell* cell_for(double point) noexcept;
  void double_width() noexcept;

  bool has_origin_ = false;
  double origin_ = 0.0;
  double width_ = 0.0;   // 0 while the point has never changed
  double last_ = 0.0;    // point
  double travel_ = 0.0;  // of the point, over its first frames of change
  double travel_frames_ = 0.0;
  std::vector<Cell> cells_;
  std::size_t count_ = 0;
};

template <class Self, class Archive>
void GainCurve::serialize(Self& self, Archive& archive) {
  archive.flag(self.has_origin_);
  if (!self.has_origin_) return;
  for (auto* value :
       {&self.origin_, &self.width_, &self.last_, &self.travel_, &self.travel_frames_}) {
    archive.number(*value);
  }
  archive.integer(self.count_, 0, self.cells_.size());
  for (std::size_t i = 0; i < self.count_; ++i) {
    auto& cell = self.cells_[i];
    archive.number(cell.index);
    archive.flag(cell.scouted);
    if (archive.version() > 3) archive.flag(cell.wavered);
    for (auto* sums : {&cell.verified, &cell.fresh}) {
      for (auto* value : {&sums->frames, &sums->information, &sums->x, &sums->x_squared,
                          &sums->matched, &sums->x_matched, &sums->matched_squared, &sums->lowest,
                          &sums->highest, &sums->blocks, &sums->block_energy}) {
        archive.number(*value);
      }
    }
    for (auto* value : {&cell.block.frames, &cell.block.information, &cell.block.matched}) {
      archive.number(*value);
    }
  }
}

}  // namespace physmark::detail
