#include "core/files.h"

#include <fcntl.h>
#include <sys/file.h>

#include <cerrno>
#include <system_error>

namespace isoplane {

bool TryLockFile(int file) {
  if (flock(file, LOCK_EX | LOCK_NB) == 0) return true;
  if (errno == EWOULDBLOCK) return false;
  throw std::system_error(errno, std::generic_category());
}

bool ReserveFile([[maybe_unused]] int file, [[maybe_unused]] std::size_t bytes) {
#if defined(__linux__)
  if (fallocate(file, 0, 0, static_cast<off_t>(bytes)) == 0) return true;
  if (errno != EOPNOTSUPP) throw std::system_error(errno, std::generic_category());
#endif
  return false;
}

}  // namespace isoplane
