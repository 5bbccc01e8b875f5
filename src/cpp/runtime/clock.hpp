#pragma once

namespace cfma {

// Seconds on a clock that never goes back. It is out of line, so kernel files may call it.
double steady_seconds();

}  // namespace cfma
