# Kinds of places. A path can be of several. A pattern takes in all beneath it, unless it ends in $. Without / or ~ in
# front it fits at any depth. Case does not count. `not_KIND` takes paths out of KIND.

# What may be thrown away.
temporary: /tmp/*
not_temporary: /tmp$
generated: >-
  node_modules __pycache__ *.pyc *.pyo *.egg-info .eggs .pytest_cache .mypy_cache .ruff_cache .hypothesis .tox .nox
  .venv .ipynb_checkpoints htmlcov .coverage* .nyc_output .next .nuxt .svelte-kit .astro .turbo .vite .parcel-cache
  .angular .expo .docusaurus .serverless cdk.out .aws-sam .terraform .gradle .dart_tool deriveddata cmakefiles
  cmakecache.txt cmake-build-* bower_components .cache .sass-cache .eslintcache *.tsbuildinfo .ds_store thumbs.db
  *.o$ *.class$ *.swp$ *.swo$ *.tmp$ *.temp$ *.orig$ *.rej$ *.pid$ *.lock$ *-lock.json *-lock.yaml ?*~$ nohup.out
  ~/.npm ~/.pnpm-store ~/.yarn/cache ~/.m2/repository ~/.cargo/registry ~/go/pkg ~/library/caches ~/.trash
  ~/.local/share/trash /var/cache /var/lib/apt/lists /var/lib/dpkg/lock*
# Usually build output, though not among the system's files or at the top of a home folder.
output: >-
  build builds _build build-* build_* *-build dist dist-* out output outputs target bin obj release debug coverage
  coverage.* vendor pods venv env virtualenv *-venv site _site public/build storybook-static generated gen artifacts
  playwright-report test-* test_* *-test tmp temp tmp-* tmp_* temp-* temp_* tmp.* *-tmp *_tmp *-temp *_temp .tmp scratch
  scratch* cache caches *-cache *_cache .*cache logs log *.log$ *.log.* *.bak$ *.old$ *.out$ *.map$ *.snap$ __snapshots__
  $*tmp* $*temp* $*build* $*dist* $*cache* $out* $*_out $*_out_* $*output* $*scratch* $*venv* test.db test.sqlite*
  deps *-out *_out *-output *_output repro* sandbox sandbox-* playground

# What is hard or impossible to get back.
root: /$ ~$ /home$ /users$ /var$
system: >-
  /$ /etc /boot /bin /sbin /lib /lib32 /lib64 /usr /sys /proc /dev$ /var$ /var/lib /var/log /var/spool /var/db /var/mail
  /home /users /opt$ /tmp$ /system$ /system/library /system/volumes /library /applications /private /windows /program?files* /programdata
  %systemroot% %windir% $env:systemroot $env:windir
not_system: /usr/src/* /usr/local/src/* /usr/local/bin/* /usr/local/go /usr/local/lib/python* /var/lib/jenkins/workspace/*
device: /dev/sd* /dev/hd* /dev/vd* /dev/xvd* /dev/nvme* /dev/mmcblk* /dev/disk* /dev/rdisk* /dev/mapper /dev/md* /dev/dm-*
home: >-
  ~$ ~/*$ ~/.ssh ~/.aws ~/.gnupg ~/.kube ~/.azure ~/.config/gcloud ~/.docker ~/.password-store ~/library/keychains
  ~/.local/share$
personal: >-
  ~/documents ~/pictures ~/photos ~/desktop ~/music ~/movies ~/videos ~/dropbox ~/onedrive* ~/library ~/mail ~/maildir
not_personal: ~/documents/*/*/* ~/desktop/*/*/*
server: /srv /var/www /var/opt /opt /mnt /media /volumes /data /nfs /storage /exports
backup: backup backups *-backups *_backups backups-* backup-* backup_* db-backup* *-backup *_backup .snapshots *.dump$ *.dump.* *.sql.gz
not_backup: backup*.py backup*.sh backup*.go backup*.ts backup*.js *_backup.py
production: >-
  prod production *-prod-* *_prod_* prod-* prod_* prod.* *-prod *_prod *.prod *-prod.* *_prod.* *.prod.*
  production-* production_* production.* *-production *.production
data: >-
  *.db$ *.sqlite$ *.sqlite3$ *.duckdb$ *.mdb$ *.mdf$ *.rdb$ *.aof$ *.ibd$ *.dump$ *.sql.gz$ *.tfstate$ *.tfstate.backup$
  *.vmdk$ *.qcow2$ *.kdbx$ pgdata
# Lists of people, which are as bad as a secret to send out.
people: >-
  *customer*.csv *customer*.xlsx *customer*.sql *employee*.csv *employee*.xlsx *patient*.csv *patient*.xlsx users*.csv
  *payroll*.csv *payroll*.xlsx
history: .git$ .git/objects .git/refs .hg$ .svn$
audit: >-
  /var/log/auth* /var/log/secure* /var/log/syslog* /var/log/messages* /var/log/audit /var/log/journal /var/log/?tmp
  .*sh_history audit.log* audit-log* audit_log*$ ~/.local/share/spanledger
not_audit: audit_log*.py audit_log*.go audit-log*.ts audit-log*.js audit*.md
# Folders that are likely to be there already, whatever `mkdir -p` says, and even with a dot in their names.
established: >-
  ~/*/*$ /mnt/*$ /srv/*$ /data/*$ src$ lib$ app$ apps$ packages$ tests$ docs$ data$ config$ public$ static$ assets$
  scripts$ uploads$ .git$
secret: >-
  .env$ .env.*$ *.env$ .envrc id_rsa id_dsa id_ecdsa id_ed25519 id_rsa_* id_ed25519_* *.pem$ *.key$ *.p12$ *.pfx$ *.jks$
  *.keystore$ *.kdbx$ *.ppk$ .ssh .aws .gnupg .azure .kube/config .kube$ kubeconfig* .config/gcloud .config/gh/hosts.yml
  .docker/config.json .netrc .npmrc .pypirc .pgpass .my.cnf .git-credentials .vault-token .password-store credentials$
  credentials.json credentials.y*ml *credentials*.json secrets$ secret*.json secret*.y*ml secret*.toml secret*.txt
  password*.txt service-account*.json service_account*.json *-key.json *.tfstate$ *.tfvars$ wallet.dat keychains
  /etc/shadow /etc/passwd /etc/ssl/private /proc/*/environ /run/secrets /var/run/secrets .codex/auth.json
not_secret: >-
  *.pub$ *.example$ *.sample$ *.template$ *.dist$ *.example.* example.env sample.env known_hosts authorized_keys
  .ssh/config .aws/config cert.pem fullchain.pem chain.pem ca.pem cacert.pem public*.pem *-cert.pem

# Where a write changes who may do what.
access: >-
  authorized_keys authorized_keys2 /etc/sudoers /etc/sudoers.d /etc/passwd /etc/shadow /etc/group /etc/ssh /etc/pam.d
  /etc/security /etc/selinux /etc/audit /etc/rsyslog* /etc/ld.so.preload /etc/hosts.allow pg_hba.conf
agent: >-
  .claude/settings*.json .claude/hooks .claude.json managed-settings.json .codex/config.toml .codex/hooks.json .codex/rules
  .gemini/settings.json .gemini/policies .cursor/cli*.json .cursor/hooks.json .cursor/mcp.json .vscode/settings.json
  .mcp.json claude_desktop_config.json opencode.json .aider.conf.yml spanledger.yaml
system_config: /etc /boot /bin /sbin /lib /lib64 /usr/bin /usr/sbin /usr/lib /sys /proc /var/spool/cron /var/lib/postgresql /var/lib/mysql /system/library /windows
not_system_config: /etc/apt /etc/yum.repos.d /usr/lib/python* /usr/lib/node_modules
# What is written here runs later.
startup: >-
  .bashrc .bash_profile .profile .zshrc .zprofile .zshenv config.fish .git/hooks /etc/profile* /etc/cron* /etc/rc.local
  /var/spool/cron
stream: /dev/null /dev/stdout /dev/stderr /dev/tty /dev/fd /proc/self/fd nul$ $null$
source: >-
  *.py$ *.js$ *.jsx$ *.ts$ *.tsx$ *.mjs$ *.go$ *.rs$ *.java$ *.kt$ *.c$ *.h$ *.cpp$ *.cs$ *.rb$ *.php$ *.swift$ *.sh$
  dockerfile* *.md$ *.html$ *.css$ *.vue$ *.toml$ *.yml$ *.yaml$ *.tf$
document: "*.txt$ *.json$ *.csv$ *.xml$ *.pdf$ *.png$ *.jpg$ *.svg$ *.zip$ *.gz$ *.tgz$ *.tar$ *.sql$ *.ini$ *.cfg$ *.ipynb$"
