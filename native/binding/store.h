#pragma once

#include <napi.h>

namespace isoplane {

// Adds the NVM store and the calls on its files. lib/nvm/store/native.ts describes them.
void ExportStore(Napi::Env env, Napi::Object exports);

}  // namespace isoplane
