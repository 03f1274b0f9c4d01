// A thin view of one ELF file through elfutils' libdw. src/binary/dwarf chooses the file and interprets its entries.
#include <elfutils/libdwelf.h>
#include <elfutils/libdwfl.h>
#include <napi.h>

#include <algorithm>
#include <cstdlib>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "damage.h"
#include "name-index.h"
#include "split-units.h"
#include "values.h"

namespace {

// libdwfl's own search would ask debuginfod servers.
int findNothing(Dwfl_Module* /*module*/, void** /*data*/, const char* /*name*/, Dwarf_Addr /*base*/,
                const char* /*file*/, const char* /*link*/, GElf_Word /*crc*/, char** /*found*/) {
  return -1;
}

const Dwfl_Callbacks kCallbacks{nullptr, findNothing, dwfl_offline_section_address, nullptr};

using Info = const Napi::CallbackInfo&;

uint64_t wordArgument(const Napi::Value& value) {
  bool lossless = false;
  return value.As<Napi::BigInt>().Uint64Value(&lossless);
}

class Reader : public Napi::ObjectWrap<Reader> {
 public:
  // libdwfl lays out the sections of a relocatable file from the given address, and relocates its debug information.
  explicit Reader(Info info) : ObjectWrap(info), session_(dwfl_begin(&kCallbacks), dwfl_end) {
    const std::string path = info[0].As<Napi::String>();
    module_ = dwfl_report_elf(session_.get(), "", path.c_str(), -1, wordArgument(info[1]), true);
    if (module_ == nullptr) throw Napi::Error::New(info.Env(), dwfl_errmsg(-1));
    dwfl_report_end(session_.get(), nullptr, nullptr);
  }

  static Napi::Function define(Napi::Env env) {
    return DefineClass(env, "Reader",
                       {InstanceMethod<&Reader::close>("close"), InstanceMethod<&Reader::supplement>("supplement"),
                        InstanceMethod<&Reader::useSupplement>("useSupplement"),
                        InstanceMethod<&Reader::skeletons>("skeletons"),
                        InstanceMethod<&Reader::splitUnitsOf>("splitUnitsOf"),
                        InstanceMethod<&Reader::linkSplitUnit>("linkSplitUnit"),
                        InstanceMethod<&Reader::damage>("damage"),
                        InstanceMethod<&Reader::hasMetError>("hasMetError"),
                        InstanceMethod<&Reader::units>("units"), InstanceMethod<&Reader::unitsUsing>("unitsUsing"),
                        InstanceMethod<&Reader::entry>("entry"), InstanceMethod<&Reader::children>("children"),
                        InstanceMethod<&Reader::ranges>("ranges"), InstanceMethod<&Reader::locations>("locations"),
                        InstanceMethod<&Reader::files>("files"), InstanceMethod<&Reader::lines>("lines"),
                        InstanceMethod<&Reader::named>("named"), InstanceMethod<&Reader::names>("names"),
                        InstanceMethod<&Reader::functions>("functions"),
                        InstanceMethod<&Reader::definitions>("definitions"),
                        InstanceMethod<&Reader::frameAddress>("frameAddress"),
                        InstanceMethod<&Reader::symbols>("symbols"), InstanceMethod<&Reader::read>("read")});
  }

 private:
  Dwfl_Module* module(Napi::Env env) const {
    if (!session_) throw Napi::Error::New(env, "the file is closed");
    return module_;
  }

  Dwarf* dwarf(Napi::Env env) const {
    Dwarf_Addr bias = 0;
    Dwarf* result = dwfl_module_getdwarf(module(env), &bias);
    if (result != nullptr) return result;
    const std::string cause = dwfl_errmsg(-1);
    checkSections(env, dwfl_module_getelf(module_, &bias));
    throw Napi::Error::New(env, cause);
  }

  static void checkSections(Napi::Env env, Elf* file, const std::string& whose = "its") {
    const std::string name = undecodedSection(file);
    if (!name.empty()) throw Napi::Error::New(env, whose + " section " + name + " is damaged: zlib cannot unpack it");
  }

  [[nodiscard]] Dwarf_Die dieArgument(Info info) const {
    // NOLINTNEXTLINE(performance-no-int-to-ptr): libdw checks that the address lies in one of its units
    void* address = reinterpret_cast<void*>(info[0].As<Napi::Number>().Int64Value());
    Dwarf_Die die;
    if (dwarf_die_addr_die(dwarf(info.Env()), address, &die) == nullptr && !splitUnits_.findEntry(address, &die)) {
      throw Napi::Error::New(info.Env(), "a reference leads outside the file");
    }
    return die;
  }

  // A walk over the entries ends early at damage, and only libdw's last error shows that.
  template <typename Walk>
  void watchingForErrors(Walk walk) {
    dwarf_errno();
    walk();
    hasMetError_ = hasMetError_ || dwarf_errno() != 0;
  }

  const NameIndex& index(Napi::Env env) {
    if (!index_) watchingForErrors([&] { index_ = indexNames(dwarf(env)); });
    return *index_;
  }

  void close(Info /*info*/) {
    index_.reset();
    records_.reset();
    splitUnits_ = {};
    session_.reset();
    supplement_.reset();
  }

  Napi::Value supplement(Info info) {
    checkSections(info.Env(), dwarf_getelf(dwarf(info.Env())));
    const char* name = nullptr;
    const void* id = nullptr;
    const ssize_t length = dwelf_dwarf_gnu_debugaltlink(dwarf(info.Env()), &name, &id);
    if (length <= 0) return info.Env().Undefined();
    auto result = Napi::Object::New(info.Env());
    result["name"] = name;
    result["buildId"] = Napi::Buffer<char>::Copy(info.Env(), static_cast<const char*>(id), length);
    return result;
  }

  // The supplement is opened with plain libdw. libdwfl would take it for an object that needs a symbol table to be
  // relocated.
  void useSupplement(Info info) {
    Dwarf_Addr bias = 0;
    Elf* file = dwfl_module_getelf(Unwrap(info[0].As<Napi::Object>())->module(info.Env()), &bias);
    supplement_.reset(dwarf_begin_elf(file, DWARF_C_READ, nullptr));
    checkSections(info.Env(), file, "its supplement's");
    if (!supplement_) throw Napi::Error::New(info.Env(), dwarf_errmsg(-1));
    dwarf_setalt(dwarf(info.Env()), supplement_.get());
  }

  Napi::Value skeletons(Info info) {
    auto result = Napi::Array::New(info.Env());
    for (const auto& [die, id, name, folder] : skeletonsOf(dwarf(info.Env()))) {
      auto each = Napi::Object::New(info.Env());
      each["unit"] = handleValue(info.Env(), die);
      each["id"] = wordValue(info.Env(), id);
      each["name"] = name;
      each["folder"] = folder;
      append(result, each);
    }
    return result;
  }

  // NOLINTNEXTLINE(readability-convert-member-functions-to-static): JavaScript calls it as a method
  Napi::Value splitUnitsOf(Info info) {
    auto result = Napi::Array::New(info.Env());
    for (const uint64_t id : splitUnitsIn(info[0].As<Napi::Number>())) append(result, wordValue(info.Env(), id));
    return result;
  }

  Napi::Value linkSplitUnit(Info info) {
    Dwarf_Die skeleton = dieArgument(info);
    return Napi::Boolean::New(info.Env(), splitUnits_.link(&skeleton, info[1].As<Napi::Number>(), info[2].ToBoolean()));
  }

  Napi::Value damage(Info info) {
    if (!entryDamage_) entryDamage_ = damagedEntries(dwarf(info.Env()));
    const std::string& found = entryDamage_->empty() ? lineDamage_ : *entryDamage_;
    return found.empty() ? info.Env().Undefined() : Napi::String::New(info.Env(), found);
  }

  Napi::Value hasMetError(Info info) { return Napi::Boolean::New(info.Env(), hasMetError_ || !lineDamage_.empty()); }

  Napi::Value units(Info info) {
    auto result = Napi::Array::New(info.Env());
    forEachUnit(dwarf(info.Env()), [&](Dwarf_Die& unit, Dwarf_Die& skeleton) {
      auto each = Napi::Object::New(info.Env());
      each["unit"] = handleValue(info.Env(), unit.addr);
      each["ranges"] = rangesValue(info.Env(), &skeleton);
      append(result, each);
    });
    return result;
  }

  Napi::Value unitsUsing(Info info) {
    const std::string ending = info[0].As<Napi::String>();
    auto result = Napi::Array::New(info.Env());
    watchingForErrors([&] {
      forEachUnit(dwarf(info.Env()), [&](Dwarf_Die& unit, Dwarf_Die& /*skeleton*/) {
        bool uses = false;
        forEachFile(&unit, [&](std::string_view file) { uses = uses || file.ends_with(ending); });
        if (uses) append(result, handleValue(info.Env(), unit.addr));
      });
    });
    return result;
  }

  template <typename Callback>
  void forEachFile(Dwarf_Die* unit, Callback callback) {
    Dwarf_Files* files = nullptr;
    size_t count = 0;
    if (dwarf_getsrcfiles(unit, &files, &count) != 0) {
      if (lineDamage_.empty()) lineDamage_ = damagedLines(unit);
      return;
    }
    for (size_t index = 0; index < count; index++) {
      const char* name = dwarf_filesrc(files, index, nullptr, nullptr);
      callback(name == nullptr ? "" : name);
    }
  }

  Napi::Value files(Info info) {
    Dwarf_Die unit = dieArgument(info);
    auto result = Napi::Array::New(info.Env());
    forEachFile(&unit, [&](const char* file) { append(result, Napi::String::New(info.Env(), file)); });
    return result;
  }

  Napi::Value functions(Info info) {
    Dwarf_Die unit = dieArgument(info);
    auto result = Napi::Array::New(info.Env());
    watchingForErrors([&] {
      visitDefinitions(&unit, [&](Dwarf_Die* die, void* function) {
        if (die->addr == function) append(result, handleValue(info.Env(), function));
      });
    });
    return result;
  }

  Napi::Value lines(Info info) {
    Dwarf_Die unit = dieArgument(info);
    return linesValue(info.Env(), &unit);
  }

  Napi::Value entry(Info info) {
    Dwarf_Die die = dieArgument(info);
    Dwarf_Die unit;
    auto result = Napi::Object::New(info.Env());
    result["tag"] = dwarf_tag(&die);
    result["unit"] = handleValue(info.Env(), dwarf_diecu(&die, &unit, nullptr, nullptr) ? unit.addr : nullptr);
    result["attributes"] = attributesValue(info.Env(), &die);
    return result;
  }

  Napi::Value children(Info info) {
    Dwarf_Die die = dieArgument(info);
    const auto tags = info[1].As<Napi::Array>();
    std::vector<int> wanted;
    wanted.reserve(tags.Length());
    for (uint32_t index = 0; index < tags.Length(); index++) wanted.push_back(tags.Get(index).As<Napi::Number>());
    auto result = Napi::Array::New(info.Env());
    for (int ended = dwarf_child(&die, &die); ended == 0; ended = dwarf_siblingof(&die, &die)) {
      if (std::count(wanted.begin(), wanted.end(), dwarf_tag(&die)) == 0) continue;
      append(result, handleValue(info.Env(), die.addr));
    }
    return result;
  }

  Napi::Value ranges(Info info) {
    Dwarf_Die die = dieArgument(info);
    return rangesValue(info.Env(), &die);
  }

  Napi::Value locations(Info info) {
    Dwarf_Die die = dieArgument(info);
    Dwarf_Attribute attribute;
    if (dwarf_attr(&die, info[1].As<Napi::Number>(), &attribute) == nullptr) return Napi::Array::New(info.Env());
    return locationsValue(info.Env(), &attribute);
  }

  Napi::Value named(Info info) {
    const std::string name = info[0].As<Napi::String>();
    auto result = Napi::Array::New(info.Env());
    const auto& entries = index(info.Env());
    const auto found = entries.find(name);
    if (found == entries.end()) return result;
    for (const auto& [die, function] : found->second) {
      auto each = Napi::Object::New(info.Env());
      each["die"] = handleValue(info.Env(), die);
      if (function != nullptr) each["within"] = handleValue(info.Env(), function);
      append(result, each);
    }
    return result;
  }

  Napi::Value names(Info info) {
    const bool ofCode = info[0].ToBoolean();
    const auto isWanted = [&](const Definition& entry) { return (entry.function != nullptr) == ofCode; };
    auto result = Napi::Array::New(info.Env());
    for (const auto& [name, entries] : index(info.Env())) {
      if (std::any_of(entries.begin(), entries.end(), isWanted)) {
        append(result, Napi::String::New(info.Env(), name.data(), name.size()));
      }
    }
    return result;
  }

  Napi::Value definitions(Info info) {
    if (!records_) records_ = indexRecords(dwarf(info.Env()), splitUnits_.withOwnTypes());
    const auto found = records_->find(info[0].As<Napi::String>().Utf8Value());
    auto result = Napi::Array::New(info.Env());
    if (found == records_->end()) return result;
    for (void* die : found->second) append(result, handleValue(info.Env(), die));
    return result;
  }

  Napi::Value frameAddress(Info info) {
    for (const auto tableOf : {dwfl_module_eh_cfi, dwfl_module_dwarf_cfi}) {
      Dwarf_Addr bias = 0;
      Dwarf_CFI* table = tableOf(module(info.Env()), &bias);
      Dwarf_Frame* frame = nullptr;
      if (table == nullptr || dwarf_cfi_addrframe(table, wordArgument(info[0]), &frame) != 0) continue;
      const std::unique_ptr<Dwarf_Frame, decltype(&free)> owner(frame, free);
      Dwarf_Op* operations = nullptr;
      size_t count = 0;
      if (dwarf_frame_cfa(frame, &operations, &count) == 0 && count > 0) {
        return expressionValue(info.Env(), nullptr, operations, count);
      }
    }
    return info.Env().Undefined();
  }

  Napi::Value symbols(Info info) {
    auto result = Napi::Array::New(info.Env());
    const int count = dwfl_module_getsymtab(module(info.Env()));
    for (int index = 1; index < count; index++) {
      GElf_Sym symbol;
      GElf_Addr address = 0;
      GElf_Word section = 0;
      const char* name = dwfl_module_getsym_info(module_, index, &symbol, &address, &section, nullptr, nullptr);
      if (name == nullptr || section == SHN_UNDEF) continue;
      const int type = GELF_ST_TYPE(symbol.st_info);
      if (type != STT_FUNC && type != STT_OBJECT && type != STT_NOTYPE) continue;
      auto each = rangeObject(info.Env(), address, address + symbol.st_size);
      each["name"] = name;
      append(result, each);
    }
    return result;
  }

  Napi::Value read(Info info) {
    Dwarf_Addr offset = wordArgument(info[0]);
    const uint64_t length = wordArgument(info[1]);
    Dwarf_Addr bias = 0;
    Elf_Scn* section = dwfl_module_address_section(module(info.Env()), &offset, &bias);
    const Elf_Data* data = section == nullptr ? nullptr : elf_getdata(section, nullptr);
    if (data == nullptr || data->d_buf == nullptr || offset > data->d_size || length > data->d_size - offset) {
      return info.Env().Undefined();
    }
    return Napi::Buffer<char>::Copy(info.Env(), static_cast<const char*>(data->d_buf) + offset, length);
  }

  std::unique_ptr<Dwarf, decltype(&dwarf_end)> supplement_{nullptr, dwarf_end};
  std::unique_ptr<Dwfl, decltype(&dwfl_end)> session_;
  Dwfl_Module* module_ = nullptr;
  std::optional<NameIndex> index_;
  std::optional<RecordIndex> records_;
  SplitUnits splitUnits_;
  std::optional<std::string> entryDamage_;
  // Of the line tables that were asked for: reading them all would take long.
  std::string lineDamage_;
  bool hasMetError_ = false;
};

Napi::Object initialize(Napi::Env env, Napi::Object exports) {
  exports["Reader"] = Reader::define(env);
  return exports;
}

}  // namespace

NODE_API_MODULE(dwarf, initialize)
