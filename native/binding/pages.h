#pragma once

#include <napi.h>

namespace isoplane {

// Adds openCache, openStore and openReplay. lib/cache/native.ts describes them.
void ExportPages(Napi::Env env, Napi::Object exports);

}  // namespace isoplane
