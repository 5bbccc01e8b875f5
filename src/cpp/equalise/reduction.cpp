#include "equalise/reducer.hpp"

namespace cfma {
namespace {

template <std::size_t kUsers>
void reduce_from(const ComplexMatrix& root, std::size_t users, Freedom freedom, Reduction& out) {
  if (users == kUsers) {
    Reducer<OneFrame, kUsers>(root, users, out).run(freedom);
  } else if constexpr (kUsers < kMaxUsers) {
    reduce_from<kUsers + 1>(root, users, freedom, out);
  }
}

}  // namespace

void reduce(const ComplexMatrix& root, std::size_t users, Freedom freedom, Reduction& out) {
  reduce_from<1>(root, users, freedom, out);
}

}  // namespace cfma
