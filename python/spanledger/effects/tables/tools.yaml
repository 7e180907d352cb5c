# The words of tools' names, and the keys of their arguments. Keys are in lower case, with no separators.

# A name with one of these says in which language its code is.
shell: bash sh zsh shell terminal cmd console ssh stdin
powershell: powershell pwsh
python: python py python3 ipython jupyter pandas
javascript: javascript js node nodejs typescript ts deno mongosh mongo mongodb
graphql: graphql gql
sql: >-
  sql db database postgres postgresql pg psql mysql mariadb sqlite mssql oracle bigquery snowflake redshift athena
  clickhouse duckdb databricks trino supabase neon d1 cypher neo4j cql cassandra warehouse migration
similar: ruby rails php perl
# A name with one of these runs the code that it is given.
runners: >-
  run exec execute eval evaluate repl interpreter sandbox kernel bash sh zsh shell terminal console python py ipython
  powershell pwsh stdin node ssh spawn process
# One with one of these does something else with it.
about_code: explain validate lint format checker review generate translate analyze analyse suggest snippet tuning save
# A name made of only these says nothing of its query's language.
bare_query: query queries run execute exec write read raw mcp tool statement
# A tool named for one of these takes that program's arguments.
programs: git gh kubectl helm docker terraform aws gcloud az redis npm pulumi
gateways: call invoke use exec execute run dispatch gateway proxy batch parallel multi aws
http: http https request requests fetch curl url webhook api rest web
# A name made of only these is about files.
file_words: >-
  read write edit view create delete remove rm replace str append insert search grep glob ls list multi editor text
  based tool to fs filesystem cat many multiple apply move copy rename block

# These bear on no verdict. They are as tools spell them.
inert_keys: >-
  description explanation justification timeout timeout_ms offset limit head_limit view_range replace_all output_mode
  pattern glob -n -i -A -B -C todos activeForm
# Nor do these, in most files.
edit_keys: old_string new_string old_str new_str

wrapping_keys: args kwargs arguments input inputs inputstr toolinput params parameters request action operation options
tool_keys: tool toolname toolslug toolid functionname recipientname
gateway_keys: name action operation operationname function method
service_keys: server servername service servicename
argument_keys: args arguments input toolinput toolargs params parameters
call_list_keys: calls tools toolcalls tooluses invocations operations
action_keys: action operation op method verb command
kind_keys: resourcetype kind

shell_keys: command commands cmd commandline clicommand shellcommand bashcommand program executable
sql_keys: sql sqlquery sqlstatement sqlstatements migrationsql ddl cypher
code_keys: >-
  command commands cmd commandline clicommand shellcommand bashcommand sql sqlquery sqlstatement sqlstatements
  migrationsql ddl cypher query queries q statement statements input args argv arguments code script source cell
  codeblock pythoncode chars keystrokes text content program executable
language_keys: language lang runtime interpreter
folder_keys: workdir cwd workingdirectory directory dirpath execdir
scope_keys: database dbname db host hostname connection connectionstring connectionname environment env namespace projectid branch

url_keys: url uri endpoint
method_keys: method httpmethod
body_keys: body data json payload content text message
recipient_keys: to recipient recipients channel channelid url
attachment_keys: attachments attachment files file filepath path paths localpath
table_keys: collection collectionname table tablename

path_keys: path paths filepath filepaths file filename targetfile absolutepath notebookpath relativepath source directorypath dirpath directory folder
text_keys: content contents text filetext newstring newstr oldstring oldstr newsource codeedit edits diff
patch_keys: input patch diff patchtext command
