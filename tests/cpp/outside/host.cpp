// host GUARD LEARNER: resumes two checkpoints of size 3 × 2 on a plant that its own Eigen
// simulates, and saves them again. The guard must end in alarm.
#include <physmark/physmark.hpp>

#ifdef EIGEN_WORLD_VERSION
#error "physmark's public headers must not include Eigen"
#endif

#include <Eigen/Core>
#include <bit>
#include <cstdint>
#include <exception>
#include <iostream>

namespace {

template <class Watermarker>
void run(Watermarker& watermarker, int steps, double echo) {
  const Eigen::MatrixXd input_matrix = echo * Eigen::MatrixXd::Identity(3, 2);
  Eigen::VectorXd y = Eigen::VectorXd::Zero(3);
  for (int step = 0; step < steps; ++step) {
    const Eigen::Map<const Eigen::VectorXd> watermark(watermarker.step({y.data(), 3}).data(), 2);
    y = 0.5 * y + input_matrix * watermark + 0.5 * Eigen::VectorXd::Random(3);
  }
  const auto nan = std::bit_cast<double>(~std::uint64_t{0});  // in a way that survives -ffast-math
  y[1] = nan;
  watermarker.step({y.data(), 3});
}

}  // namespace

int main(int argc, char** argv) try {
  if (argc != 3) return 2;
  auto guard = physmark::Guard::load(argv[1]);
  run(guard, 2000, 1.0);
  if (guard.status() != physmark::Status::partial) return 1;  // no input reaches the third sensor
  run(guard, 100, 0.0);
  guard.save(argv[1]);

  auto learner = physmark::Learner::load(argv[2]);
  run(learner, 2000, 1.0);
  learner.save(argv[2]);
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
