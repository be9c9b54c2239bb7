#include "core/files.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/uio.h>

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

void PunchHole([[maybe_unused]] int file, [[maybe_unused]] std::uint64_t offset,
               [[maybe_unused]] std::uint64_t bytes) {
#if defined(__linux__)
  constexpr int kMode = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;
  if (fallocate(file, kMode, static_cast<off_t>(offset), static_cast<off_t>(bytes)) == 0) return;
  if (errno != EOPNOTSUPP) throw std::system_error(errno, std::generic_category());
#endif
}

bool ReadCached([[maybe_unused]] int file, [[maybe_unused]] std::span<std::byte> target,
                [[maybe_unused]] std::uint64_t offset) {
#if defined(RWF_NOWAIT)
  const iovec part{.iov_base = target.data(), .iov_len = target.size()};
  return preadv2(file, &part, 1, static_cast<off_t>(offset), RWF_NOWAIT) == std::ssize(target);
#else
  return false;
#endif
}

void CacheInSinglePages(std::span<std::byte> mapping) {
  madvise(mapping.data(), mapping.size(), MADV_RANDOM);
}

void RecacheInSinglePages([[maybe_unused]] int file, [[maybe_unused]] std::span<std::byte> mapping) {
#if defined(__linux__)
  CacheInSinglePages(mapping);
  posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED);
  // The kernel cuts a longer request short.
  constexpr off_t kStepBytes = off_t{128} << 10;
  for (off_t at = 0; at < std::ssize(mapping); at += kStepBytes)
    posix_fadvise(file, at, kStepBytes, POSIX_FADV_WILLNEED);
#endif
}

}  // namespace isoplane
