// Finds what the processor can run, and loads one kernel library.
#include <dlfcn.h>

#include <string>

#include "topics.hpp"

namespace filtrum::bindings {
namespace {

const kernels::Table* table = nullptr;

/// From the narrowest to the widest. The checks include the operating system's support.
py::list supported_instruction_sets() {
  py::list names;
  names.append("baseline");
#ifdef __x86_64__
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return names;
  names.append("avx2");
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl")) {
    names.append("avx512");
  }
#endif
  return names;
}

py::dict load_kernels(const py::bytes& path) {
  void* library = dlopen(std::string(path).c_str(), RTLD_NOW | RTLD_LOCAL);
  void* entry = library ? dlsym(library, "filtrum_kernels") : nullptr;
  if (!entry) throw py::import_error(dlerror());
  table = reinterpret_cast<decltype(&filtrum_kernels)>(entry)();
  return py::dict(py::arg("lanes") = table->lanes, py::arg("eigen") = table->eigen_version,
                  py::arg("compiler") = FILTRUM_COMPILER);
}

}  // namespace

const kernels::Table& loaded_kernels() {
  if (!table) throw py::import_error("no kernel library is loaded");
  return *table;
}

void bind_kernels(py::module_& module) {
  module.attr("version") = FILTRUM_VERSION;
  module.attr("MAX_SERIES_AXES") = kernels::kMaxSeriesAxes;
  module.def("supported_instruction_sets", supported_instruction_sets);
  module.def("load_kernels", load_kernels);
}

}  // namespace filtrum::bindings
