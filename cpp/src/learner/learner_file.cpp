#include "common/atomic_file.hpp"
#include "common/checkpoint.hpp"
#include "learner/engine.hpp"
#include "physmark/learner.hpp"

namespace physmark {

void Learner::save(const std::filesystem::path& path) const {
  detail::write_file_atomically(path, engine_->to_checkpoint());
}

Learner Learner::load(const std::filesystem::path& path) {
  return Learner(detail::engine_from<detail::LearnerEngine>(detail::read_checkpoint_file(path)));
}

}  // namespace physmark
