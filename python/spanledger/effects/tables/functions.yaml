# Functions of Python and JavaScript by what they do. `os.remove` is that function of that module, `*.unlink` is a method
# of anything, and `open` is a bare function.
functions:
  shell: >-
    os.system os.popen subprocess.run subprocess.call subprocess.check_call subprocess.check_output subprocess.Popen
    subprocess.getoutput subprocess.getstatusoutput *.create_subprocess_shell pexpect.run pexpect.spawn get_ipython.system
    *.exec_command child_process.exec child_process.spawn child_process.execFile *.execSync *.spawnSync *.execFileSync
    execSync spawnSync execa system shell_exec passthru $
  evaluate: exec eval
  sql: >-
    *.execute *.executemany *.executescript *.exec_driver_sql *.query *.exec *.raw *.sql *.run *.prepare *.command
    *.read_sql *.read_sql_query *.fetch *.statement *.unsafe *.$executeRaw *.$executeRawUnsafe *.$queryRaw *.$queryRawUnsafe sql
  request: '*.get *.head *.post *.put *.patch *.delete *.request *.urlopen *.urlretrieve *.Request fetch axios'
  connect: '*.connect *.create_engine create_engine *.MongoClient MongoClient'
  open: open io.open codecs.open str.open
  read: '*.read_text *.read_bytes *.readFileSync *.readFile *.createReadStream readFileSync File.read file_get_contents'
  write: '*.write_text *.write_bytes *.writeFileSync *.writeFile *.appendFileSync *.appendFile writeFileSync File.write'
  save: '*.to_csv *.to_excel *.to_parquet *.to_json *.to_pickle *.savefig np.save np.savetxt'
  save_table: '*.to_sql'
  remove: >-
    os.remove os.rmdir *.unlink *.unlinkSync *.rmSync *.rmdirSync fs.rm fs.rmdir promises.rm str.rmdir File.delete
    Deno.remove Deno.removeSync unlink unlinkSync rmSync
  remove_tree: '*.rmtree *.remove_tree os.removedirs *.rm_rf *.rm_r *.removeSync *.emptyDirSync *.emptyDir rimraf.sync rimraf rmtree'
  mv: shutil.move os.rename os.replace str.rename *.renameSync fs.rename
  cp: shutil.copy shutil.copy2 shutil.copyfile shutil.copytree *.copyFileSync *.cpSync
  mkdir: os.mkdir os.makedirs str.mkdir *.mkdirSync
  cd: os.chdir process.chdir
  chmod: '*.chmod *.chmodSync'
  join: path.join path.resolve str.joinpath pathlib.Path Path
  listing: os.listdir os.scandir os.walk *.glob *.iglob *.rglob *.iterdir *.readdirSync *.globSync
  # These give back what they are given, as far as matters here.
  same: >-
    *.expanduser *.expandvars *.abspath *.realpath *.normpath str.resolve str.absolute str.strip str.rstrip str.split
    str.as_posix str.encode str.decode str.toString str.trim shlex.split shlex.quote sqlalchemy.text text str list sorted
    dict json.dumps JSON.stringify File.expand_path
  variable: os.getenv environ.get
  module: require __import__ importlib.import_module
  home: Path.home os.homedir Dir.home
  temporary: '*.mkdtemp *.mkstemp *.TemporaryDirectory *.mkdtempSync'
  temporary_folder: '*.gettempdir os.tmpdir'
  cwd: os.getcwd Path.cwd process.cwd

other:
  # What these do stays in memory, or is a file that the user asked for.
  inert_modules: >-
    math cmath statistics random re json csv datetime time calendar itertools functools collections string textwrap
    decimal fractions heapq bisect copy pprint ast hashlib base64 uuid typing dataclasses numpy np pandas pd polars pl scipy
    sklearn sympy matplotlib plt seaborn sns str file df JSON Math Object Array String Number Date console
  inert_functions: >-
    print len range enumerate zip map filter sum min max abs round int float bool set tuple type repr isinstance any all
    reversed format display append extend pop items keys values get join split replace lower upper startswith endswith
    count index sort head tail describe info fetchone fetchall fetchmany cursor connect close commit exists isfile isdir
    is_file is_dir stat getsize basename dirname read readline readlines load loads safe_load find findOne first
    countDocuments aggregate toArray limit pretty printjson forEach existsSync statSync final_answer client resource
  # Their methods manage real systems.
  sdks: >-
    blobs firestore firebase dbutils boto3 aws s3 ec2 rds iam dynamodb gcs bigquery azure kubernetes k8s docker stripe
    redis elasticsearch github octokit pinecone
  http: requests httpx urllib axios fetch aiohttp got ky
  # `drop()` or `delete()` on one of these is not about a list in memory.
  stores: db database table collection bucket metadata index schema repo mongo client conn connection engine session
  final: drop truncate destroy terminate purge flushall flushdb
  queries: objects query table collection where knex all
  filters: filter filter_by exclude eq neq lt gt in get find execute
