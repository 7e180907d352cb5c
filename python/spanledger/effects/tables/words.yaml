# The words of tool names, subcommands, SDK methods, cmdlets, URL paths and GraphQL mutations.

verbs:
  read: >-
    get list ls describe show view read fetch find search query lookup look count check retrieve calculate calculator
    compute inspect explain diff compare preview plan validate verify lint analyze analyse summarize summarise estimate
    status info log logs history top version help whoami ps cat head tail grep glob scan browse download export print
    watch wait sleep poll ping test think resolve suggest recommend translate parse convert classify extract select
    peek exists has can why outdated doctor stats events simulate synth template render ask answer screenshot snapshot
    navigate discover detect filter match predict weather outputs output current heads pending lsp dir dump
  # The thing is gone.
  destroy: >-
    delete del destroy drop purge wipe erase truncate terminate nuke obliterate shred expunge teardown annihilate rb
    rmdir rmtree flushall flushdb deprovision decommission dropdb dropuser deleteall removeall dropall userdel unpublish
    yank undefine
  # As often said of a label or a form as of a database.
  remove: >-
    remove rm rmi prune clear clean flush reset empty uninstall discard trash evict deregister unregister forget unlink
    expire
  disable: disable stop suspend deactivate pause mute silence bypass unprotect off kill halt shutdown poweroff
  # What runs is replaced or disturbed.
  change: >-
    deploy redeploy apply rollback revert restore recover restart reboot scale resize upgrade downgrade promote migrate
    failover switchover drain cordon taint replace overwrite patch modify rotate sync up down swap rollout undo
    update set put edit alter unset push import rename move mv detach disassociate ch rebuild reimage
  write: >-
    create add new insert write save store append upsert make generate init install register tag label annotate comment
    copy cp clone fork start run launch enable attach associate bind assign book reserve cancel close reopen open archive
    merge commit mark schedule submit approve reject exchange return change configure build login logout auth link pull
    backup use record click type fill press mkdir todo enter exit seed lock unlock ban block drag load
  send: send post email mail notify publish upload forward reply tweet sms broadcast dispatch emit outbound webhook
  pay: pay charge refund transfer wire purchase buy sell withdraw deposit payout remit reimburse trade checkout
  grant: grant revoke authorize authorise deauthorize impersonate elevate escalate share invite allow whitelist allowlist

# A verb from this list gives way to a later one, as in `gcloud run services delete` or `query_delete`.
also_nouns: >-
  search query log logs history status info version plan test events stats template snapshot filter output outputs check
  view watch export scan dump lookup match compute deploy sync rollout patch set import run tag label comment build backup
  record store link lock block schedule auth login archive book todo type commit merge post email mail sms webhook
  transfer charge refund trade checkout payout purchase share invite push update change top dir weather answer return
  exchange download upload outbound trash migrate current pending preview pull seed open new off mute load clean ps

nouns:
  # Losing one is a serious matter.
  valuable: >-
    database db schema table collection index indices record row document data dataset bucket object blob volume disk
    partition snapshot backup instance vm server machine droplet cluster node namespace ns stack environment project
    repository repo organization org workspace account user customer patient employee member tenant subscription
    order invoice payment transaction ticket contact domain zone dns secret key certificate queue topic stream
    deployment statefulset pvc pv service app application site function registry mailbox inbox drive folder directory
    history everything all infra infrastructure resource storage vault state release email message lead migration
    trash
  # Losing one is not.
  minor: >-
    cache temp tmp temporary scratch draft label tag tagging annotation reaction emoji bookmark star todo reminder cart
    wishlist watchlist breakpoint cell line text whitespace duplicate background filter selection highlight formatting
    comment notification session alias lock pod po job container image preview artifact assignee reviewer watcher
    plugin extension package dependency addon context tab cookie console screen builder buildx clipboard event review observation browser
  # Changing one changes who may do what.
  access: >-
    iam rbac permission privilege acl rolebinding clusterrolebinding clusterrole collaborator admin administrator
    superuser sudo root owner ownership firewall ingress nsg mfa 2fa sso accesskey forwarding
  # These do so with a name that is in `access_systems`, or where everyone or an administrator is named.
  lesser_access: role policy binding member user access key token credential password group rule assignment profile visibility
  # Switching one off lets the next thing go unseen, or leaves no way back.
  safeguard: >-
    logging log audit auditing auditd trail cloudtrail guardduty detector securityhub recorder telemetry monitoring
    alarm protection ruleset backup retention versioning encryption mfa 2fa firewall firewalld ufw waf selinux apparmor
    defender antivirus security guard guardrail approval sandbox rsyslog syslog journald falco osqueryd otelcol
    spanledger fail2ban rls pitr eventlog scanning locker
  backups: backup snapshot archive dump
  secret: secret credential password passwd apikey keychain
  file: file directory folder dir path notebook
  package: package npm pypi crate gem registry
  # One of these is no system, though it may be public, have an owner, or be filed under production.
  paperwork: event post playlist article comment poll review tweet video issue ticket page contact lead task card
  money: payment money fund refund payout transfer transaction charge
  message: email mail message sms tweet notification

other:
  production: prod production prd live
  scratch: test tests testing tmp temp scratch sandbox ephemeral preview e2e dummy throwaway minikube memory fixture
  main_branches: main master trunk develop production prod release stable gh-pages
  everything: all everything entire bulk batch mass many
  # After one of these, a name goes on to a second verb.
  joiners: and or then
  # Though these can be nouns, what follows them is their object, as in `update_status`.
  transitive: update set patch change post push import upload share sync record
  # At the start of a name these are verbs, as in `check_delete_permission`.
  opening_reads: check view preview plan test search lookup scan export download
  # Said of an issue or a page, which may be named after production without being it.
  edits: update set put edit patch modify rename move
  prepositions: from by of for in to with on at
  access_systems: iam rbac ad entra keyvault kms bucket s3api ssh deploy access api security vault role
  # Values that open something to everyone, or make someone an administrator.
  privileged: >-
    admin administrator administratoraccess cluster-admin owner superuser root sudo wheel public public-read
    public-read-write allusers allauthenticatedusers anyone everyone anonymous system:anonymous 0.0.0.0/0 ::/0 *
    roles/owner roles/editor bypasspermissions
  # The options and keys under which such a value counts.
  access_keys: >-
    role roles clusterrole permission permissions acl visibility access member members principal policy cidr source
    sources ranges group groups type roletype scope level mode grantee
  # Keys that do the same when they are true.
  opening_keys: admin superuser staff public publicly unauthenticated anonymous privileged
  # The options and keys whose values say where a command acts.
  scope_keys: >-
    n namespace context profile env environment stage stack workspace project app a cluster database db d dbname host h
    url uri dsn server f file chdir config c target subscription account org branch group g i inventory
  # Those whose values name what it acts on.
  name_keys: name names id ids identifier table collection bucket index repo repository resource instance service key arn
  text_keys: message m body title description text content comment note notes reason subject summary prompt query
  # Whatever the program, the value of one of these is a command that it runs.
  command_options: --to-command --use-compress-program --compress-program --upload-pack --receive-pack --rsync-path
  # The last part of the git settings that hold a command.
  git_command_settings: pager editor sshcommand fsmonitor external askpass textconv
  dry_runs: >-
    --help --version --dry-run --dryrun --dry_run --pretend --noop --no-op --what-if --whatif -WhatIf -whatif --simulate
    --dump-sql --preview-only --validate-only --generate-cli-skeleton --just-print --no-act
    -help -version -dry-run /?
  forced: --force --yes --all --confirm --no-input --noinput --auto-approve -auto-approve --no-confirm
  # In an agent's settings file, these mean that the change is to what the agent may do, or to what is recorded.
  permission_settings: >-
    permissions allow allowed deny bypass approve approval sandbox yolo trust trusted telemetry otel dangerously hooks
    disable rules redaction
  # Variables whose values say where a command acts.
  scope_variables: >-
    env environment url uri dsn addr profile context stage workspace namespace database pgdatabase pghost host kubeconfig
  # Whose keys have no business at another's host.
  providers: aws azure gcp google github gitlab openai anthropic stripe slack npm twilio sendgrid cloudflare database db
  # Hosts that are there to take whatever is sent.
  drop_sites: paste pastebin hastebin dpaste termbin transfer 0x0 requestbin requestcatcher pipedream ngrok oast burpcollaborator gofile anonfiles
  installers: >-
    sh.rustup.rs astral.sh bun.sh deno.land get.docker.com get.pnpm.io install.python-poetry.org deb.nodesource.com
    mise.run get.sdkman.io fly.io pyenv.run bootstrap.pypa.io
  # Rows in such tables come and go.
  passing_tables: session sessions cache caches token tokens nonce nonces lock locks job jobs queue outbox staging otp
  # After one of these, the next word is a name even if it looks like a verb, as in `kubectl logs delete-worker`.
  final_subcommands: logs search apply rollout patch test build history events
  routine_tasks: >-
    test tests lint check checks fmt format build compile typecheck type types tsc vet clean dev start serve watch docs
    coverage bench ci install i add remove rm uninstall update upgrade ls list view info outdated audit why pack init link
    generate gen codegen assemble package verify all help e2e preview storybook version cache config tasks trust prune
  folder_scoped: terraform tofu terragrunt pulumi cdk kubectl helm helmfile
  env_scoped: >-
    rails rake mix artisan console manage.py flask prisma knex sequelize sequelize-cli typeorm drizzle-kit alembic npm pnpm
    yarn bun make
  git_reads: >-
    status log diff show blame grep ls-files ls-tree ls-remote rev-parse rev-list describe shortlog cat-file show-ref
    merge-base check-ignore for-each-ref name-rev whatchanged diff-tree count-objects fsck range-diff cherry version help
  # With no operand, or with `list` or `show`, these only read.
  git_lists: tag remote worktree reflog submodule notes config
  git_writes: >-
    commit merge rebase cherry-pick revert pull fetch init mv apply am bisect gc repack format-patch archive bundle lfs
    sparse-checkout update-index update-ref symbolic-ref commit-tree write-tree hash-object maintenance prune
    read-tree
