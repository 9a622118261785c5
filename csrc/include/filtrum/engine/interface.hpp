#pragma once

namespace filtrum::detail {

/// The base of whatever is used through virtual functions, and so is never copied.
class Interface {
 public:
  Interface() = default;
  Interface(const Interface&) = delete;
  Interface& operator=(const Interface&) = delete;
  virtual ~Interface() = default;
};

}  // namespace filtrum::detail
