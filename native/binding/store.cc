#include "binding/store.h"

#include "binding/counters.h"
#include "core/btree.h"
#include "core/files.h"
#include "core/memory.h"

namespace isoplane {
namespace {

using Args = const Arguments&;

constexpr double kNoValue = -1;
constexpr std::size_t kMaxScanBytes = std::size_t{64} << 20;

int FileAt(Args args, std::size_t i) { return static_cast<int>(args.Number(i, -1, INT32_MAX)); }

// A file, or with a descriptor of -1 plain memory of this many pages.
Memory MemoryOf(int file, std::size_t pages) {
  return file < 0 ? Memory(pages * kPageBytes, false) : Memory(file);
}

// The arguments are the data file, the log file, the log's pages, whether to count, and the counters'
// settings.
class MappedStore : public Emulation {
 public:
  explicit MappedStore(Args args)
      : Emulation(args, 4),
        log_pages_(args.Whole(2, 1, counters().placement().pages() / 2)),
        data_(MemoryOf(FileAt(args, 0), counters().placement().pages() - log_pages_)),
        log_(MemoryOf(FileAt(args, 1), log_pages_)),
        pager_(Prepared(args), log_.bytes(), args.Flag(3) ? &counters() : nullptr),
        tree_(pager_) {
    args.Require(data_.bytes().size() + log_.bytes().size() == counters().placement().pages() * kPageBytes,
                 4);
    // Only now, since checking the store gains from reading ahead.
    if (FileAt(args, 0) >= 0) CacheInSinglePages(data_.bytes());
  }

  Pager& pager() { return pager_; }
  BTree& tree() { return tree_; }

 private:
  Bytes Prepared(Args args) {
    if (FileAt(args, 0) < 0) Pager::Format(data_.bytes(), log_pages_, 0, 0);
    if (FileAt(args, 1) >= 0) RecacheInSinglePages(FileAt(args, 1), log_.bytes());
    return data_.bytes();
  }

  std::size_t log_pages_;
  Memory data_;
  Memory log_;
  Pager pager_;
  BTree tree_;
};

ConstBytes KeyAt(Args args, std::size_t i) {
  const Bytes key = args.Bytes(i);
  args.Require(key.size() <= kMaxKeyBytes, i);
  return key;
}

Napi::Value BufferOf(Args args, ConstBytes bytes) {
  auto buffer = Napi::Buffer<std::byte>::New(args.env(), bytes.size());
  Copy(bytes, {buffer.Data(), bytes.size()});
  return buffer;
}

void AddReads(Methods<MappedStore>& methods) {
  methods.Add("get", [](MappedStore& store, Args args) {
    std::optional<std::size_t> length;
    store.Run([&] { length = store.tree().Get(KeyAt(args, 0), args.Bytes(1), args.Flag(2)); });
    return length ? static_cast<double>(*length) : kNoValue;
  });
  methods.Add("getPart", [](MappedStore& store, Args args) {
    store.Run([&] {
      args.Require(store.tree().GetPart(KeyAt(args, 0), args.Whole(2, 0, kMaxValueBytes), args.Bytes(1)), 2);
    });
  });
  methods.Add("scan", [](MappedStore& store, Args args) {
    // One byte more than a key, so that a scan can start just after any.
    args.Require(args.Bytes(0).size() <= kMaxKeyBytes + 1, 0);
    const BTree::Range range{args.Bytes(0), args.Flag(2) ? std::optional(KeyAt(args, 1)) : std::nullopt,
                             args.Whole(3, 0, kMaxSafeInteger), kMaxScanBytes};
    std::vector<std::byte> entries;
    store.Run([&] { entries = store.tree().Scan(range, args.Flag(4)); });
    return BufferOf(args, entries);
  });
  methods.Add("state", [](MappedStore& store, Args args) {
    const StoreState state = store.pager().committed();
    return NewNumbers(args.env(), state.sequence, state.epoch, state.lineage, state.keys,
                      store.pager().SparePages(state), state.end_page, state.allows_degraded);
  });
}

void AddWrites(Methods<MappedStore>& methods) {
  methods.Add("put", [](MappedStore& store, Args args) {
    args.Require(args.Bytes(1).size() <= kMaxValueBytes, 1);
    store.Run([&] { store.tree().Put(KeyAt(args, 0), args.Bytes(1)); });
    return store.pager().RecordBytes();
  });
  methods.Add("overwrite", [](MappedStore& store, Args args) {
    store.Run([&] {
      args.Require(store.tree().Overwrite(KeyAt(args, 0), args.Whole(2, 0, kMaxValueBytes), args.Bytes(1)),
                   2);
    });
    return store.pager().RecordBytes();
  });
  methods.Add("remove", [](MappedStore& store, Args args) {
    store.Run([&] { store.tree().Remove(KeyAt(args, 0)); });
    return store.pager().RecordBytes();
  });
  methods.Add("restartLog", [](MappedStore& store, Args /*unused*/) { store.pager().RestartLog(); });
  methods.Add("seal", [](MappedStore& store, Args /*unused*/) {
    store.Run([&] { store.pager().Seal(); });
    return store.pager().log_end();
  });
  methods.Add("apply",
              [](MappedStore& store, Args /*unused*/) { store.Run([&] { store.pager().Apply(); }); });
  methods.Add("keep", [](MappedStore& store, Args /*unused*/) { store.pager().Keep(); });
  methods.Add("undo", [](MappedStore& store, Args /*unused*/) { store.pager().Undo(); });
}

void AddReplication(Methods<MappedStore>& methods) {
  methods.Add("stamp", [](MappedStore& store, Args args) {
    store.pager().SetStamp(
        {args.Whole(0, 1, kMaxSafeInteger), args.Whole(1, 1, kMaxSafeInteger), args.Flag(2)});
  });
  methods.Add("lastRecord",
              [](MappedStore& store, Args args) { return BufferOf(args, store.pager().last_record()); });
  methods.Add("pastRuns", [](MappedStore& store, Args args) {
    const PastRuns past = store.pager().past_runs();
    return BufferOf(
        args, std::as_bytes(std::span(past.runs).first(std::min<std::size_t>(past.count, past.runs.size()))));
  });
  methods.Add("follow", [](MappedStore& store, Args args) {
    store.Run([&] { store.pager().Follow(args.Bytes(0)); });
    return store.pager().log_end();
  });
}

// For a copy that is still being made. It is checked as a whole afterwards.
void PatchData(Args args) {
  const Memory data(FileAt(args, 0));
  if (args.Bytes(1).size() < sizeof(LogHeader)) ReportDamage("a log record is malformed");
  ForEachEntry(args.Bytes(1), data.bytes().size() / kPageBytes, [&](LogEntry entry, ConstBytes lines) {
    Scatter(entry.lines, lines, data.Range(std::size_t{entry.page} * kPageBytes, kPageBytes));
  });
}

Napi::Object OpenStore(Args args) {
  Methods methods(args.env(), std::make_unique<MappedStore>(args));
  AddCounters(methods);
  AddReads(methods);
  AddWrites(methods);
  AddReplication(methods);
  methods.Add("startRecording",
              [](MappedStore& store, Args /*unused*/) { store.counters().StartRecording(); });
  methods.Add("recordedTouches",
              [](MappedStore& store, Args /*unused*/) { return store.counters().recording().size(); });
  methods.Add("recording", [](MappedStore& store, Args args) {
    return BufferOf(args, std::as_bytes(std::span(store.counters().recording())));
  });
  return methods.object();
}

void FormatStore(Args args) {
  const Memory data(FileAt(args, 0));
  args.Require(data.bytes().size() >= 4 * kPageBytes, 0);
  Pager::Format(data.bytes(), args.Whole(1, 1, kMaxPages), args.Whole(2, 0, kMaxPages),
                args.Whole(3, 0, kMaxSafeInteger));
}

Napi::Value ReadHeader(Args args) {
  const StoreHeader header = Pager::HeaderOf(Memory(FileAt(args, 0)).bytes());
  return NewNumbers(args.env(), header.data_pages, header.log_pages, header.fast_pages, header.id);
}

}  // namespace

void ExportStore(Napi::Env env, Napi::Object exports) {
  exports.Set("openNvmStore", NewFunction(env, OpenStore));
  exports.Set("formatNvmStore", NewFunction(env, FormatStore));
  exports.Set("readNvmHeader", NewFunction(env, ReadHeader));
  exports.Set("patchNvmData", NewFunction(env, PatchData));
}

}  // namespace isoplane
