#pragma once

#include <algorithm>
#include <array>
#include <limits>

#include "common/dense.hpp"

namespace physmark::detail {

/// The time of a call into a matrix kernel, in multiply-adds. Fitted on the speed benchmark.
inline constexpr Index kCallWork = 200;

/// Spreads a long job over many steps, and lets it be written as ordinary nested loops.
///
/// The job is a function that does all its work inside the loops below. Each `advance` calls it
/// from the top: finished loops return at once, and the first unfinished one goes on where it
/// stopped. So the job keeps its state in members, and calls the same loops in the same order every
/// time. Costs are in the time of one multiply-add of a matrix product. The pauses change no
/// result.
class Slices {
 public:
  static constexpr double kEndless = std::numeric_limits<double>::infinity();

  /// `pieces` cuts its loops into pieces that cost about `grain`.
  explicit Slices(double grain = kEndless) : grain_(grain) {}

  /// The cost of a whole job, of which no work is done.
  template <class Job>
  static double cost_of(const Job& job) {
    Slices counter;
    counter.counting_ = true;
    counter.allowance_ = kEndless;
    job(counter);
    return counter.spent_;
  }

  /// Does a whole job at once.
  template <class Job>
  static void complete(const Job& job) noexcept {
    Slices().advance(kEndless, job);
  }

  /// Works until `allowance` is spent. Returns true if the job has ended, and is then ready for the
  /// next.
  template <class Job>
  bool advance(double allowance, const Job& job) noexcept {
    allowance_ = allowance;
    spent_ = 0.0;
    loops_seen_ = 0;
    paused_ = false;
    job(*this);
    if (!paused_) cancel();
    return !paused_;
  }

  void cancel() noexcept { places_.fill({}); }

  /// Calls body(i) for i < count. The body does its work in further loops.
  template <class Body>
  void each(Index count, const Body& body) noexcept {
    nest([count](Index i) { return i < count; }, body);
  }

  /// Calls body() if the condition held when its turn came.
  template <class Body>
  void when(bool condition, const Body& body) noexcept {
    nest([condition](Index i) { return condition && i == 0; }, [&](Index) { body(); });
  }

  /// Makes the body's loops count as one, so that they are passed over at once when finished.
  template <class Body>
  void stage(const Body& body) noexcept {
    when(true, body);
  }

  /// Calls body() until done(), which `cost_of` expects to take `expected` calls.
  template <class Done, class Body>
  void until(Index expected, const Done& done, const Body& body) noexcept {
    nest([&](Index i) { return counting_ ? i < expected : !done(); }, [&](Index) { body(); });
  }

  /// Calls work(first, size) on successive pieces of `count` items, which cost `cost` each.
  template <class Work>
  void pieces(Index count, double cost, const Work& work) noexcept {
    pieces(count, cost, count, work);
  }

  /// The same with no piece longer than `longest`.
  template <class Work>
  void pieces(Index count, double cost, Index longest, const Work& work) noexcept {
    Place* place = enter();
    if (place == nullptr) return;
    const double most = std::min(grain_ / cost, static_cast<double>(longest));
    const Index size = std::max(static_cast<Index>(most), Index{1});
    while (place->item < count) {
      paused_ = spent_ >= allowance_;
      if (paused_) return;
      const Index taken = std::min(size, count - place->item);
      if (!counting_) work(place->item, taken);
      place->item += taken;
      spent_ += kCallWork + cost * static_cast<double>(taken);
    }
    *place = {.loop = place->loop + 1};
  }

  /// Calls work(i) for each of `count` items.
  template <class Cost, class Work>
  void items(Index count, Cost cost, const Work& work) noexcept {
    pieces(count, static_cast<double>(cost), [&](Index first, Index size) {
      for (Index i = first; i < first + size; ++i) work(i);
    });
  }

  /// Calls work(), which cannot be cut.
  template <class Cost, class Work>
  void piece(Cost cost, const Work& work) noexcept {
    pieces(1, static_cast<double>(cost), [&](Index, Index) { work(); });
  }

  /// The same for work that is seldom done.
  template <class Work>
  void once(double cost, const Work& work) noexcept {
    piece(cost + kColdStartCost, work);
  }

 private:
  static constexpr double kColdStartCost = 5000.0;  // code that runs once is not in the cache
  static constexpr std::size_t kDeepestNesting = 10;

  /// The first unfinished loop at one depth, and its next item.
  struct Place {
    Index loop = 0;
    Index item = 0;
    bool inside = false;  // whether that item has begun
  };

  /// Null unless the loop that is being called has work to do now.
  Place* enter() noexcept {
    Place& place = places_[depth_];
    return loops_seen_++ == place.loop && !paused_ ? &place : nullptr;
  }

  template <class GoesOn, class Body>
  void nest(const GoesOn& goes_on, const Body& body) noexcept {
    Place* place = enter();
    if (place == nullptr) return;
    const Index loop = place->loop;
    ++depth_;
    for (; place->inside || goes_on(place->item); ++place->item) {
      place->inside = true;
      loops_seen_ = 0;
      body(place->item);
      if (paused_) break;
      place->inside = false;
      places_[depth_] = {};
    }
    --depth_;
    loops_seen_ = loop + 1;
    if (!paused_) *place = {.loop = loop + 1};
  }

  double grain_;
  double allowance_ = 0.0;
  double spent_ = 0.0;
  bool paused_ = false;
  bool counting_ = false;
  std::size_t depth_ = 0;
  Index loops_seen_ = 0;  // at this depth, in this call of the job
  std::array<Place, kDeepestNesting> places_{};
};

}  // namespace physmark::detail
