#include <napi.h>

#include <cstdint>

#include "binding/bucket_table.h"
#include "binding/methods.h"
#include "binding/nvm.h"
#include "binding/pages.h"
#include "core/page_record.h"

namespace isoplane {
namespace {

// How far past a 4 KiB boundary a Uint8Array starts. Direct I/O needs to know; JavaScript cannot.
std::uintptr_t PageOffset(const Arguments& args) {
  return reinterpret_cast<std::uintptr_t>(args.Bytes(0).data()) % kPageBytes;
}

Napi::Object Init(Napi::Env env, Napi::Object exports) {
  exports.Set("buckets", CreateBucketOperations(env));
  exports.Set("pageOffset", NewFunction(env, PageOffset));
  ExportPages(env, exports);
  ExportNvm(env, exports);
  return exports;
}

}  // namespace
}  // namespace isoplane

using isoplane::Init;
NODE_API_MODULE(isoplane, Init)
