// Runs the checks, and counts allocations. An argument is the length of the long run.
#include <cstdlib>

#include "check.hpp"

int failures = 0;
long allocations = 0;

// The linker sends this program's own calls here, Eigen's among them.
extern "C" {
void* __real_malloc(std::size_t);
void* __real_calloc(std::size_t, std::size_t);
void* __real_realloc(void*, std::size_t);

void* __wrap_malloc(std::size_t size) { return ++allocations, __real_malloc(size); }
void* __wrap_calloc(std::size_t count, std::size_t size) {
  return ++allocations, __real_calloc(count, size);
}
void* __wrap_realloc(void* old, std::size_t size) {
  return ++allocations, __real_realloc(old, size);
}
}

void* operator new(std::size_t size) { return __wrap_malloc(size); }
void* operator new(std::size_t size, std::align_val_t alignment) {
  const auto unit = static_cast<std::size_t>(alignment);
  return ++allocations, std::aligned_alloc(unit, (size + unit - 1) / unit * unit);
}
void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete(void* memory, std::size_t) noexcept { std::free(memory); }
void operator delete(void* memory, std::align_val_t) noexcept { std::free(memory); }
void operator delete(void* memory, std::size_t, std::align_val_t) noexcept { std::free(memory); }

int main(int count, char** arguments) {
  const long before = allocations;
  const Eigen::VectorXd by_malloc = Eigen::VectorXd::Ones(count + 50);
  const std::vector<int> by_new(static_cast<std::size_t>(count) + 50);
  std::printf("counter: %p %p\n", static_cast<const void*>(by_malloc.data()),
              static_cast<const void*>(by_new.data()));
  CHECK(allocations == before + 2);

  test_gaussian_filters(count > 1 ? std::atol(arguments[1]) : 10'000);
  test_spaces();
  test_systems();
  std::printf("failures: %d\n", failures);
  return failures == 0 ? 0 : 1;
}
