#include "common/atomic_file.hpp"
#include "common/checkpoint.hpp"
#include "guard/engine.hpp"
#include "physmark/guard.hpp"

namespace physmark {

void Guard::save(const std::filesystem::path& path) const {
  detail::write_file_atomically(path, engine_->to_checkpoint());
}

Guard Guard::load(const std::filesystem::path& path) {
  return Guard(detail::engine_from<detail::GuardEngine>(detail::read_checkpoint_file(path)));
}

}  // namespace physmark
