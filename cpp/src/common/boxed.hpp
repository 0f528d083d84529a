#pragma once

#include <utility>
#include <vector>

namespace physmark::detail {

/// A std::optional whose value is on the heap, so that an empty one takes next to no memory.
template <class T>
class Boxed {
 public:
  template <class... Arguments>
  void emplace(Arguments&&... arguments) {
    values_.clear();
    values_.emplace_back(std::forward<Arguments>(arguments)...);
  }
  explicit operator bool() const { return !values_.empty(); }
  T& operator*() { return values_.front(); }
  const T& operator*() const { return values_.front(); }
  T* operator->() { return values_.data(); }
  const T* operator->() const { return values_.data(); }

 private:
  std::vector<T> values_;
};

}  // namespace physmark::detail
